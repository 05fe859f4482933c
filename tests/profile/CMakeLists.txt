include(${PROJECT_SOURCE_DIR}/tests/command/product.cmake)

nodalloc_cmocka_test(profile_records records_test.c ${PROJECT_SOURCE_DIR}/src/profile/records.c)

# As distributions build: optimised, and with no frame pointers.
set(as_shipped -O2 -g -fomit-frame-pointer -fno-optimize-sibling-calls)
set(cxx_options ${as_shipped} -fsized-deallocation)
nodalloc_test_program(profile_subject subject.cpp OPTIONS ${cxx_options} LIBRARIES nodalloc::nodalloc)
nodalloc_test_program(profile_subject_archive subject.cpp OPTIONS ${cxx_options}
    DEFINITIONS WITHOUT_PLUGINS LIBRARIES nodalloc::static)
nodalloc_test_program(profile_subject_static subject.cpp OPTIONS ${cxx_options}
    DEFINITIONS WITHOUT_PLUGINS LIBRARIES nodalloc::static -static)
foreach(name first other)
    add_library(profile_plugin_${name} MODULE plugin.c)
    target_compile_definitions(profile_plugin_${name} PRIVATE HOLDER=${name}_plugin_holder)
    target_compile_options(profile_plugin_${name} PRIVATE ${as_shipped})
    target_link_libraries(profile_plugin_${name} PRIVATE nodalloc_base)
endforeach()

foreach(part library events command files pprof)
    nodalloc_product_test(profile_${part} ${part}_test.py)
endforeach()

# A sampled block must behave as any other. At this interval a great many are sampled.
nodalloc_test_program(profile_c_edges ../interface/c_edges.c OPTIONS -fPIC)
nodalloc_test_program(profile_stress ../stress/pattern_stress.c)
nodalloc_preloaded_test(profile_c_edges COMMAND profile_c_edges BUILDS extended
    ENVIRONMENT NODALLOC_PROFILE=1K)
nodalloc_preloaded_test(profile_stress COMMAND profile_stress 1000 BUILDS extended
    ENVIRONMENT NODALLOC_PROFILE=16K)
nodalloc_preloaded_test(profile_stress_checked COMMAND profile_stress 500 BUILDS extended
    ENVIRONMENT NODALLOC_PROFILE=16K NODALLOC_CHECK=on)
