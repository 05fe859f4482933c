file(GLOB topology_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/topology/*/*.c)
add_library(topology_under_test STATIC ${topology_sources})
target_link_libraries(topology_under_test PRIVATE nodalloc_internals)

foreach(module id_set inherited layout discovery resources)
    nodalloc_cmocka_test(topology_${module} ${module}_test.c LIBRARIES topology_under_test)
endforeach()
nodalloc_test(topology_discovery_without_rseq COMMAND topology_discovery
    ENVIRONMENT GLIBC_TUNABLES=glibc.pthread.rseq=0)

nodalloc_test_program(topology_system_calls system_calls.c LIBRARIES topology_under_test)
target_link_options(topology_system_calls PRIVATE LINKER:--wrap=vdso_find)
nodalloc_test(topology_system_calls COMMAND topology_system_calls)
nodalloc_test(topology_system_calls_without_rseq COMMAND topology_system_calls
    ENVIRONMENT GLIBC_TUNABLES=glibc.pthread.rseq=0)
nodalloc_test(topology_system_calls_without_rseq_or_vdso COMMAND topology_system_calls without-vdso
    ENVIRONMENT GLIBC_TUNABLES=glibc.pthread.rseq=0)

add_library(topology_other_hwloc MODULE other_hwloc.c)
target_link_libraries(topology_other_hwloc PRIVATE nodalloc_base)
set_target_properties(topology_other_hwloc PROPERTIES
    OUTPUT_NAME hwloc SUFFIX .so.15 LIBRARY_OUTPUT_DIRECTORY other)
nodalloc_test_program(topology_thread_keys thread_keys.c LIBRARIES topology_under_test)
nodalloc_test(topology_thread_keys COMMAND topology_thread_keys
    ENVIRONMENT LD_LIBRARY_PATH=$<TARGET_FILE_DIR:topology_other_hwloc>)

nodalloc_test(topology_end_to_end
    COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/end_to_end.py ${PROJECT_BINARY_DIR})
nodalloc_test_program(topology_footprint footprint.c)
nodalloc_test(topology_unused_arenas_cost_no_memory
    COMMAND topology_footprint $<TARGET_FILE:nodalloc>)

nodalloc_test_program(topology_same_layout same_layout.c LIBRARIES topology_under_test)
target_link_options(topology_same_layout PRIVATE LINKER:--wrap=kernel_file_read)
nodalloc_test(topology_sysfs_gives_the_arenas_that_hwloc_does
    COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/large_machines.py $<TARGET_FILE:topology_same_layout>)
