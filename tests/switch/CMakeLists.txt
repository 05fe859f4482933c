# Programs that were built for another allocator. A test that ends in .own runs without nodalloc, to
# show that what it expects is what that allocator does.
set(here ${CMAKE_CURRENT_SOURCE_DIR})

function(test_with_each_build name)
    nodalloc_test(${name}.own COMMAND ${ARGN})
    nodalloc_preloaded_test(${name} COMMAND ${ARGN})
    nodalloc_preloaded_test(${name}_checked COMMAND ${ARGN} BUILDS extended
        ENVIRONMENT NODALLOC_CHECK=on)
endfunction()

function(test_built_for allocator header package)
    find_library(${allocator}_LIBRARY ${allocator})
    find_path(${allocator}_INCLUDE_DIR ${header})
    if(NOT ${allocator}_LIBRARY OR NOT ${allocator}_INCLUDE_DIR)
        nodalloc_test(switch_${allocator}
            COMMAND sh -c "echo skipped: ${package} is not installed && exit 77")
        return()
    endif()
    set(library -Wl,--no-as-needed ${${allocator}_LIBRARY})
    foreach(source IN LISTS ARGN)
        cmake_path(GET source STEM name)
        nodalloc_test_program(switch_${name} ${source} LIBRARIES ${library})
        test_with_each_build(switch_${name} switch_${name})
    endforeach()

    set(name switch_lookups_in_${allocator})
    nodalloc_test_program(${name} lookups.c LIBRARIES ${library} DEFINITIONS BUILT_FOR_${allocator})
    add_library(${name}_plugin MODULE lookups.c)
    target_compile_definitions(${name}_plugin PRIVATE BUILT_FOR_${allocator})
    target_compile_options(${name}_plugin PRIVATE ${NODALLOC_NO_BUILTINS})
    target_link_libraries(${name}_plugin PRIVATE ${library} nodalloc_base)
    test_with_each_build(${name}_by_handle ${name} handle ${${allocator}_LIBRARY})
    test_with_each_build(${name}_deep_bound ${name} deep $<TARGET_FILE:${name}_plugin>)
endfunction()

test_built_for(jemalloc jemalloc/jemalloc.h libjemalloc-dev
    jemalloc_calls.c jemalloc_control.c extent_hooks.c)
if(TARGET switch_extent_hooks)
    test_with_each_build(switch_extent_hooks_after_dlopen switch_extent_hooks libm.so.6)
endif()
test_built_for(tcmalloc_minimal gperftools/tcmalloc.h libgoogle-perftools-dev tcmalloc_calls.cpp)
test_built_for(mimalloc mimalloc.h libmimalloc-dev mimalloc_calls.cpp)

if(TARGET switch_mimalloc_calls)
    nodalloc_test_program(switch_without_mimalloc mimalloc_calls.cpp
        DEFINITIONS WITHOUT_MIMALLOC LIBRARIES nodalloc)
    nodalloc_test(switch_without_mimalloc COMMAND switch_without_mimalloc)
    nodalloc_test(switch_without_mimalloc_checked COMMAND switch_without_mimalloc
        ENVIRONMENT NODALLOC_CHECK=on)
endif()

nodalloc_test_program(switch_probes probes.c)
test_with_each_build(switch_probes switch_probes)
nodalloc_test_program(switch_probes_with_own_malloc probes.c own_malloc.c OPTIONS -rdynamic)
test_with_each_build(switch_probes_with_own_malloc switch_probes_with_own_malloc)

# The allocator is loaded after start-up.
if(TARGET switch_lookups_in_mimalloc_plugin)
    nodalloc_preloaded_test(switch_mimalloc_in_a_plugin
        COMMAND switch_probes plugin $<TARGET_FILE:switch_lookups_in_mimalloc_plugin>)
endif()
if(TARGET switch_tcmalloc_calls)
    nodalloc_preloaded_test(switch_tcmalloc_opened_late
        COMMAND switch_probes tcmalloc ${tcmalloc_minimal_LIBRARY})
    nodalloc_preloaded_test(switch_tcmalloc_opened_after_a_call ENVIRONMENT CALL_FIRST=1
        COMMAND switch_probes tcmalloc ${tcmalloc_minimal_LIBRARY})
endif()

# jemalloc cannot be opened late: it needs too much static TLS.
nodalloc_test_program(switch_plugin_comes_and_goes plugin_comes_and_goes.c)
foreach(allocator mimalloc tcmalloc_minimal)
    if(TARGET switch_lookups_in_${allocator})
        set(plugin switch_plugin_with_${allocator})
        add_library(${plugin} MODULE plugin_comes_and_goes.c)
        target_compile_definitions(${plugin} PRIVATE BUILT_FOR_${allocator})
        target_link_libraries(${plugin} PRIVATE ${${allocator}_LIBRARY} nodalloc_base)
        nodalloc_preloaded_test(${plugin}
            COMMAND switch_plugin_comes_and_goes $<TARGET_FILE:${plugin}>)
    endif()
endforeach()

nodalloc_test(switch_newer_versions
    COMMAND ${here}/newer_versions ${CMAKE_C_COMPILER} ${PROJECT_BINARY_DIR})
nodalloc_test(switch_static_links
    COMMAND ${here}/static_links ${CMAKE_CXX_COMPILER} $<TARGET_FILE:nodalloc-static>)
nodalloc_test(switch_redis COMMAND ${here}/redis $<TARGET_FILE:nodalloc>)
