# `nodalloc profile`, which is left out where its libraries are missing.
file(GLOB profile_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.c)

include(CheckCSourceCompiles)
find_path(NODALLOC_DW_INCLUDE_DIR elfutils/libdwfl.h)
if(NODALLOC_DW_INCLUDE_DIR)
    set(CMAKE_REQUIRED_INCLUDES ${NODALLOC_DW_INCLUDE_DIR})
    set(CMAKE_REQUIRED_LINK_OPTIONS -L${NODALLOC_DW_INCLUDE_DIR}/../lib)
endif()
set(CMAKE_REQUIRED_LIBRARIES dw elf z)
check_c_source_compiles("#include <elfutils/libdwfl.h>
    #include <zlib.h>
    int main(void) { return dwfl_errno() + elf_errno() + *zlibVersion(); }" NODALLOC_LIBDW)
unset(CMAKE_REQUIRED_INCLUDES)
unset(CMAKE_REQUIRED_LINK_OPTIONS)
unset(CMAKE_REQUIRED_LIBRARIES)
if(NODALLOC_LIBDW)
    list(FILTER profile_sources EXCLUDE REGEX "/profile_absent\\.c$")
    list(APPEND profile_sources ${PROJECT_SOURCE_DIR}/src/profile/pprof.c)
    target_include_directories(nodalloc-command SYSTEM PRIVATE ${NODALLOC_DW_INCLUDE_DIR})
    target_link_options(nodalloc-command PRIVATE -L${NODALLOC_DW_INCLUDE_DIR}/../lib)
    target_link_libraries(nodalloc-command PRIVATE dw elf z)
else()
    message(STATUS "Without libdw-dev and zlib1g-dev, there is no `nodalloc profile`")
    list(FILTER profile_sources INCLUDE REGEX "/profile_absent\\.c$")
    unset(NODALLOC_LIBDW CACHE) # look again next time
endif()
target_sources(nodalloc-command PRIVATE ${profile_sources})
