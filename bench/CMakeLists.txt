find_package(Threads REQUIRED)

add_executable(nodalloc-bench
    workloads/catalog.c
    workloads/footprint.c
    workloads/harness.c
    workloads/latency.c
    workloads/layout.c
    workloads/main.c
    workloads/paper.c
    workloads/sizes.c
    workloads/threads.c)
target_include_directories(nodalloc-bench PRIVATE ${CMAKE_CURRENT_SOURCE_DIR}/..)
target_compile_definitions(nodalloc-bench PRIVATE _GNU_SOURCE)
# A compiler that knows what malloc means may remove a call, or merge it with the next.
target_compile_options(nodalloc-bench PRIVATE
    -fno-builtin-malloc -fno-builtin-realloc -fno-builtin-free)
target_link_libraries(nodalloc-bench PRIVATE Threads::Threads ${CMAKE_DL_LIBS})
if(TARGET nodalloc_warnings)
    target_link_libraries(nodalloc-bench PRIVATE nodalloc_warnings)
endif()
set_target_properties(nodalloc-bench PROPERTIES RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
