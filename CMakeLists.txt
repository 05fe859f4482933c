cmake_minimum_required(VERSION 3.22...3.25)
project(nodalloc VERSION 0.1.0 DESCRIPTION "A lock-free, NUMA-aware malloc" LANGUAGES C)

include(GNUInstallDirs)
include(tools/cmake/platform.cmake)
include(tools/cmake/flags.cmake)
include(tools/cmake/libraries.cmake)

option(NODALLOC_INSTALL "Make the rules that install nodalloc" ${PROJECT_IS_TOP_LEVEL})
if(NODALLOC_INSTALL)
    include(tools/cmake/install.cmake)
elseif(NOT PROJECT_IS_TOP_LEVEL)
    set_target_properties(nodalloc nodalloc-baseline nodalloc-objects nodalloc-static
        PROPERTIES EXCLUDE_FROM_ALL ON) # a parent builds only what it links
endif()

# A parent project gets the libraries and nothing else.
if(NOT PROJECT_IS_TOP_LEVEL)
    return()
endif()

option(BUILD_TESTING "Build the tests, which need cmocka and a C++ compiler" ON)
if(BUILD_TESTING)
    enable_testing()
endif()

foreach(folder bench tools/command)
    if(EXISTS ${PROJECT_SOURCE_DIR}/${folder}/CMakeLists.txt)
        add_subdirectory(${folder})
    endif()
endforeach()

if(BUILD_TESTING)
    add_subdirectory(tests)
endif()
