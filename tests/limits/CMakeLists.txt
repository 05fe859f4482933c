include(support.cmake)

foreach(topic accounting cache_budget cache_pool calls huge_pages idle large_blocks peaks purge_controls
        reuse running_out sparse_heaps spikes staggering warm_paths)
    nodalloc_test_program(limits_${topic} ${topic}.c LIBRARIES limits_support nodalloc::nodalloc)
    nodalloc_test(limits_${topic} COMMAND limits_${topic} TIMEOUT 300)
endforeach()
