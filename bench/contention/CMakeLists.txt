# The hooked builds, which report each atomic access to the program that links them, and the
# programs that count those. They are built only for the tests and for bench/contention/run.
include(instrumented.cmake)

set(hooks DEFINITIONS NODALLOC_ATOMIC_HOOK
    OPTIONS -g1 -include${CMAKE_CURRENT_SOURCE_DIR}/every_access.h)
nodalloc_instrumented_core(nodalloc-hooked-extended ${hooks})
nodalloc_instrumented_core(nodalloc-hooked-baseline BASELINE ${hooks})

foreach(build extended baseline)
    add_executable(contention-${build} EXCLUDE_FROM_ALL fast_kernel.c main.c tally.c work.c)
    target_link_options(contention-${build} PRIVATE LINKER:--wrap=munmap,--wrap=system_map_table)
    target_link_libraries(contention-${build} PRIVATE nodalloc-hooked-${build} nodalloc_warnings)
endforeach()
