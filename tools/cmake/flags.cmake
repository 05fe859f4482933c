# Compiler settings, as interface targets, so that none reaches a parent project:
#
#   nodalloc_base       any C in this project: the language, the include root and the version
#   nodalloc_warnings   strict warnings
#   nodalloc_internals  code that is part of the allocator

if(PROJECT_IS_TOP_LEVEL)
    if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
        set(CMAKE_BUILD_TYPE RelWithDebInfo CACHE STRING "The kind of build" FORCE)
    endif()
    set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
endif()

set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS ON)

add_library(nodalloc_base INTERFACE)
target_include_directories(nodalloc_base INTERFACE ${PROJECT_SOURCE_DIR})
target_include_directories(nodalloc_base SYSTEM INTERFACE
    ${NODALLOC_HWLOC_INCLUDE_DIR} ${NODALLOC_NUMA_INCLUDE_DIR})
target_compile_definitions(nodalloc_base INTERFACE
    _GNU_SOURCE NODALLOC_VERSION="${PROJECT_VERSION}")
target_link_libraries(nodalloc_base INTERFACE -pthread ${CMAKE_DL_LIBS})
include(${CMAKE_CURRENT_LIST_DIR}/source_hash.cmake)

option(NODALLOC_WERROR "Treat warnings as errors" OFF)
add_library(nodalloc_warnings INTERFACE)
target_compile_options(nodalloc_warnings INTERFACE
    -Wall -Wextra -Wconversion -Wshadow -Wundef -Wvla -Wformat=2 -Wpointer-arith -Wwrite-strings
    -Wimplicit-fallthrough
    "$<$<COMPILE_LANGUAGE:C>:-Wstrict-prototypes;-Wmissing-prototypes;-Wold-style-definition>"
    $<$<BOOL:${NODALLOC_WERROR}>:-Werror>)

# Without these a compiler may turn malloc and memset inside calloc into a call of calloc, or
# drop an allocation that a test or a benchmark means to make.
set(NODALLOC_NO_BUILTINS
    malloc calloc realloc free aligned_alloc posix_memalign strdup strndup)
list(TRANSFORM NODALLOC_NO_BUILTINS PREPEND -fno-builtin-)

add_library(nodalloc_internals INTERFACE)
target_link_libraries(nodalloc_internals INTERFACE nodalloc_base)
target_compile_options(nodalloc_internals INTERFACE
    ${NODALLOC_NO_BUILTINS}
    -fvisibility=hidden
    -fno-plt
    -ftls-model=initial-exec     # the other models may allocate on first use
    -fasynchronous-unwind-tables # std::bad_alloc is thrown through our frames
    $<$<CONFIG:>:-O2>)           # a parent project may have chosen no build type
if(CMAKE_SYSTEM_PROCESSOR MATCHES "aarch64|arm64")
    # Outlined atomics cost a call each, and depend on a constructor that runs after malloc does.
    target_compile_options(nodalloc_internals INTERFACE -mno-outline-atomics)
endif()
