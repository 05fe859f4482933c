include(../faults/hooked.cmake)

foreach(build extended baseline)
    add_library(units_fixture_${build} OBJECT fixture.c fake_clock.c)
    target_link_libraries(units_fixture_${build} PUBLIC hooked_${build} nodalloc_cmocka)
endforeach()

foreach(module arena cache cache_budget cache_sizing heap held_run large page_heap page_map purge
        region size_class superblock tagged_stack thread)
    nodalloc_cmocka_test(units_${module} ${module}_test.c LIBRARIES units_fixture_extended)
endforeach()
foreach(module cache heap large size_class superblock)
    nodalloc_cmocka_test(units_${module}_baseline ${module}_test.c LIBRARIES units_fixture_baseline)
endforeach()
nodalloc_cmocka_test(units_clock clock_test.c LIBRARIES hooked_extended)
