add_executable(nodalloc-bench
    workloads/cache_sets.c
    workloads/catalog.c
    workloads/footprint.c
    workloads/harness.c
    workloads/latency.c
    workloads/layout.c
    workloads/main.c
    workloads/paper.c
    workloads/sizes.c
    workloads/swings.c
    workloads/threads.c)
add_executable(nodalloc-calls calls/calls.c calls/main.c workloads/harness.c)
add_dependencies(nodalloc-bench nodalloc-calls) # the race needs both
foreach(program nodalloc-bench nodalloc-calls)
    target_compile_options(${program} PRIVATE ${NODALLOC_NO_BUILTINS})
    target_link_libraries(${program} PRIVATE nodalloc_base nodalloc_warnings)
    set_target_properties(${program} PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
endforeach()

add_executable(flat-cost flat/flat_cost.c)
add_dependencies(flat-cost nodalloc)
target_compile_options(flat-cost PRIVATE ${NODALLOC_NO_BUILTINS})
target_link_libraries(flat-cost PRIVATE nodalloc_base nodalloc_warnings)

add_subdirectory(contention)
