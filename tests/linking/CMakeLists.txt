# Each way of linking runs a program of its own, and the suites of the preloaded library.
function(link_and_test way)
    set(tests ${PROJECT_SOURCE_DIR}/tests)
    nodalloc_test_program(linked_${way}_program linked_program.c LIBRARIES ${ARGN})
    nodalloc_test_program(linked_${way}_c_edges ${tests}/interface/c_edges.c LIBRARIES ${ARGN})
    nodalloc_test_program(linked_${way}_cxx_edges ${tests}/interface/cxx_edges.cpp
        OPTIONS -fsized-deallocation LIBRARIES ${ARGN})
    nodalloc_test_program(linked_${way}_stress ${tests}/stress/pattern_stress.c LIBRARIES ${ARGN})

    nodalloc_test(linked_${way}_program COMMAND linked_${way}_program
        ENVIRONMENT NODALLOC_MEMORY_LIMIT=64M)
    nodalloc_test(linked_${way}_program_on_two_nodes COMMAND linked_${way}_program
        ENVIRONMENT NODALLOC_MEMORY_LIMIT=64M "HWLOC_SYNTHETIC=pack:2 [numa] core:1 pu:1")
    nodalloc_test(linked_${way}_c_edges COMMAND linked_${way}_c_edges)
    nodalloc_test(linked_${way}_stress COMMAND linked_${way}_stress)
    nodalloc_test(linked_${way}_cxx_edges
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/is_served $<TARGET_FILE:linked_${way}_cxx_edges>)
endfunction()

link_and_test(shared nodalloc::nodalloc)
link_and_test(archive nodalloc::static)
link_and_test(fully_static nodalloc::static -static -Wl,--fatal-warnings)
