# The command shares the option table and the topology with the library, but does not link it: it
# has to measure other allocators too.
file(GLOB sources CONFIGURE_DEPENDS *.c compare/*.c tune/*.c process/*.c
    ${PROJECT_SOURCE_DIR}/src/options/options*.c ${PROJECT_SOURCE_DIR}/topology/*/*.c)
list(FILTER sources EXCLUDE REGEX "/(probe|hwloc_library|private_library)\\.c$")
add_executable(nodalloc-command ${sources}
    ${PROJECT_SOURCE_DIR}/src/text/json.c ${PROJECT_SOURCE_DIR}/src/text/text.c)
target_link_libraries(nodalloc-command PRIVATE nodalloc_base nodalloc_warnings m)
include(view/view.cmake)
include(profile/profile.cmake)
include(numa/numa.cmake)
find_path(NODALLOC_ELF_INCLUDE_DIR gelf.h DOC "The folder of libelf's gelf.h")
if(NODALLOC_ELF_INCLUDE_DIR)
    target_include_directories(nodalloc-command SYSTEM PRIVATE ${NODALLOC_ELF_INCLUDE_DIR})
    install(TARGETS nodalloc-command)
else()
    message(WARNING "Only the libraries are built: the nodalloc command needs libelf. Install "
        "libelf-dev (Debian, Ubuntu) or elfutils-libelf-devel (Fedora).")
    set_target_properties(nodalloc-command PROPERTIES EXCLUDE_FROM_ALL ON)
endif()
# A cross build may have only the headers, and can then still make the libraries.
foreach(name hwloc numa elf)
    string(TOUPPER NODALLOC_${name} prefix)
    find_library(${prefix}_LIBRARY ${name} HINTS ${${prefix}_INCLUDE_DIR}/../lib)
    target_link_libraries(nodalloc-command PRIVATE
        $<IF:$<BOOL:${${prefix}_LIBRARY}>,${${prefix}_LIBRARY},-l${name}>)
endforeach()
set_target_properties(nodalloc-command PROPERTIES
    OUTPUT_NAME nodalloc RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# A relative path, so that a prefix can be moved.
file(RELATIVE_PATH libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
target_compile_definitions(nodalloc-command PRIVATE
    LIBRARIES_FROM_COMMAND="${libraries}" LIBRARY_VERSION="${PROJECT_VERSION_MAJOR}")

add_library(nodalloc-probe MODULE compare/probe.c)
target_link_libraries(nodalloc-probe PRIVATE nodalloc_base nodalloc_warnings)
set_target_properties(nodalloc-probe PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})
add_dependencies(nodalloc-command nodalloc-probe)

install(TARGETS nodalloc-probe LIBRARY DESTINATION ${CMAKE_INSTALL_LIBDIR})
install(FILES completion.bash RENAME nodalloc
    DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
foreach(section 1 3)
    install(FILES ${PROJECT_SOURCE_DIR}/docs/man/nodalloc.${section}
        DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
endforeach()
