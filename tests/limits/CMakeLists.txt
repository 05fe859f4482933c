include(support.cmake)

foreach(topic accounting cache_budget cache_pool huge_pages large_blocks purge_controls running_out
        spikes warm_paths)
    nodalloc_test_program(limits_${topic} ${topic}.c LIBRARIES limits_support nodalloc::nodalloc)
    nodalloc_test(limits_${topic} COMMAND limits_${topic} TIMEOUT 300)
endforeach()
