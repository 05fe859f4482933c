# Tests under a Linux kernel with several nodes. Each boots one guest, and runs a script of guest/.
if(NOT CMAKE_SYSTEM_PROCESSOR STREQUAL "x86_64")
    return()
endif()

nodalloc_test_program(numa_locality locality.c nodes.c)
nodalloc_test_program(numa_reuse reuse.c nodes.c)
nodalloc_test_program(numa_probe
    probe.c nodes.c placement.c movement.c interface.c huge_pages.c exhaustion.c changes.c
    large_blocks.c reserved_pages.c shared_caches.c
    LIBRARIES nodalloc)
nodalloc_test_program(numa_refuse refuse.c)
nodalloc_test_program(numa_server server.c nodes.c)
nodalloc_test_program(numa_subject ../view/subject.c LIBRARIES nodalloc)

include(../limits/support.cmake)
nodalloc_test_program(numa_footprint footprint.c LIBRARIES limits_support nodalloc)

file(GLOB topology_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/topology/*/*.c)
nodalloc_test_program(numa_system_calls ../topology/system_calls.c ${topology_sources}
    LIBRARIES nodalloc_internals)
target_link_options(numa_system_calls PRIVATE LINKER:--wrap=vdso_find)

add_library(numa_other_version SHARED other_version.c)
target_link_libraries(numa_other_version PRIVATE nodalloc_base)
nodalloc_test_program(numa_neighbour neighbour.c LIBRARIES numa_other_version)

find_package(PkgConfig QUIET)
if(PKG_CONFIG_FOUND)
    pkg_check_modules(OPEN_MPI QUIET IMPORTED_TARGET ompi-c)
endif()
if(OPEN_MPI_FOUND)
    nodalloc_test_program(numa_ranks ranks.c LIBRARIES PkgConfig::OPEN_MPI)
endif()

foreach(script two four odd operator neighbours memory gigantic footprint)
    nodalloc_test(guest_${script} TIMEOUT 660
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/in-guest ${PROJECT_BINARY_DIR} ${script})
endforeach()

include(../command/product.cmake)
nodalloc_product_test(numa_commands ../view/numa_test.py)
