add_library(limits_support OBJECT cases.c measure.c workload.c)
target_compile_options(limits_support PRIVATE ${NODALLOC_NO_BUILTINS} -Wall -Wextra)
target_link_libraries(limits_support PRIVATE nodalloc_base)

foreach(topic accounting cache_budget cache_pool large_blocks purge_controls running_out spikes
        warm_paths)
    nodalloc_test_program(limits_${topic} ${topic}.c LIBRARIES limits_support nodalloc::nodalloc)
    nodalloc_test(limits_${topic} COMMAND limits_${topic} TIMEOUT 300)
endforeach()
