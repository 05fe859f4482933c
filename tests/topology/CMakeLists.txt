file(GLOB topology_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/topology/*.c)
add_library(topology_under_test STATIC ${topology_sources})
target_link_libraries(topology_under_test PRIVATE nodalloc_internals)

foreach(module id_set layout discovery)
    nodalloc_cmocka_test(topology_${module} ${module}_test.c LIBRARIES topology_under_test)
endforeach()
nodalloc_test(topology_discovery_without_rseq COMMAND topology_discovery
    ENVIRONMENT GLIBC_TUNABLES=glibc.pthread.rseq=0)

nodalloc_test(topology_end_to_end
    COMMAND python3 ${CMAKE_CURRENT_SOURCE_DIR}/end_to_end.py ${PROJECT_BINARY_DIR})
nodalloc_test_program(topology_footprint footprint.c)
nodalloc_test(topology_unused_arenas_cost_no_memory
    COMMAND topology_footprint $<TARGET_FILE:nodalloc>)
