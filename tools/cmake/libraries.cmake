# The libraries nodalloc::nodalloc, nodalloc::baseline and nodalloc::static, and the
# source lists NODALLOC_SOURCES and NODALLOC_BASELINE_SOURCES.
include(CheckIPOSupported)
include(CheckLinkerFlag)

file(GLOB NODALLOC_SOURCES CONFIGURE_DEPENDS
    ${PROJECT_SOURCE_DIR}/src/*/*.c ${PROJECT_SOURCE_DIR}/arenas/*/*.c
    ${PROJECT_SOURCE_DIR}/topology/*/*.c)

# Only the shared libraries stand between a program and dlopen. dlopen.c says why it needs its flags.
set(plugin_sources dlopen.c redirect.c)
list(TRANSFORM plugin_sources PREPEND ${PROJECT_SOURCE_DIR}/src/entry/)
list(REMOVE_ITEM NODALLOC_SOURCES ${plugin_sources})
set_source_files_properties(${PROJECT_SOURCE_DIR}/src/entry/dlopen.c PROPERTIES
    COMPILE_OPTIONS "-O2;-foptimize-sibling-calls")

# Other allocators' calls are in every library, and in no test that compiles the sources itself.
set(switch_sources ${NODALLOC_SOURCES})
list(FILTER switch_sources INCLUDE REGEX "/src/switch/[^/]*$")
list(REMOVE_ITEM NODALLOC_SOURCES ${switch_sources})

# The baseline links each NAME_baseline.c in place of NAME.c.
set(seams ${NODALLOC_SOURCES})
list(FILTER seams INCLUDE REGEX "_baseline\\.c$")
list(TRANSFORM seams REPLACE "_baseline\\.c$" ".c" OUTPUT_VARIABLE replaced)
set(NODALLOC_BASELINE_SOURCES ${NODALLOC_SOURCES})
list(REMOVE_ITEM NODALLOC_BASELINE_SOURCES ${replaced})
list(REMOVE_ITEM NODALLOC_SOURCES ${seams})

if(NOT DEFINED NODALLOC_LTO)
    check_ipo_supported(RESULT lto_supported LANGUAGES C)
endif()
option(NODALLOC_LTO "Optimise the shared libraries at link time" ${lto_supported})

# Users see nodalloc.h, and none of the headers beside it.
file(MAKE_DIRECTORY ${PROJECT_BINARY_DIR}/include)
file(CREATE_LINK ${PROJECT_SOURCE_DIR}/src/nodalloc.h ${PROJECT_BINARY_DIR}/include/nodalloc.h
    SYMBOLIC)
set(public_includes
    $<BUILD_INTERFACE:${PROJECT_BINARY_DIR}/include>
    $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)

# Not every linker can add to its script.
set(layout_script ${PROJECT_SOURCE_DIR}/tools/cmake/layout.ld)
separate_arguments(shared_flags UNIX_COMMAND "-shared ${CMAKE_SHARED_LINKER_FLAGS}")
check_linker_flag(C "${shared_flags};LINKER:-T,${layout_script}" NODALLOC_LINKER_TAKES_LAYOUT)
set(layout_flag $<$<BOOL:${NODALLOC_LINKER_TAKES_LAYOUT}>:LINKER:-T,${layout_script}>)

# There is no -Bsymbolic-functions. Hidden visibility already binds every internal call, and the
# C++ operators must see a program's own malloc or operator new.
function(nodalloc_add_shared_library name public_name)
    add_library(${name} SHARED ${ARGN} ${plugin_sources} ${switch_sources})
    add_library(nodalloc::${public_name} ALIAS ${name})
    target_link_libraries(${name} PRIVATE nodalloc_internals nodalloc_warnings)
    target_compile_definitions(${name} PRIVATE NODALLOC_SHARED)
    target_include_directories(${name} INTERFACE ${public_includes})
    target_link_options(${name} PRIVATE
        LINKER:-z,now      # lazy binding would enter the dynamic loader from inside malloc
        LINKER:-z,relro
        LINKER:-z,nodelete # blocks and thread destructors outlive dlclose
        LINKER:-z,defs     # so a call of libatomic, which may lock, fails the link
        LINKER:--as-needed
        LINKER:--sort-section=name # for LARGE_TABLE
        ${layout_flag}
        -static-libgcc)
    # A C++ program may never name malloc, and --as-needed would then drop the library.
    target_link_options(${name} INTERFACE
        LINKER:--push-state,--no-as-needed,$<TARGET_LINKER_FILE:nodalloc::${public_name}>,--pop-state)
    set_target_properties(${name} PROPERTIES
        EXPORT_NAME ${public_name}
        VERSION ${PROJECT_VERSION}
        SOVERSION ${PROJECT_VERSION_MAJOR}
        LINK_DEPENDS ${layout_script}
        DEFINE_SYMBOL ""
        INTERPROCEDURAL_OPTIMIZATION ${NODALLOC_LTO})
endfunction()

nodalloc_add_shared_library(nodalloc nodalloc ${NODALLOC_SOURCES})
nodalloc_add_shared_library(nodalloc-baseline baseline ${NODALLOC_BASELINE_SOURCES})
target_compile_definitions(nodalloc-baseline PRIVATE NODALLOC_BASELINE)

# For --target. To Ninja, the name nodalloc means the command's file.
add_custom_target(nodalloc-shared DEPENDS nodalloc nodalloc-baseline)

# The archive holds one object. A link takes all of the allocator or none of it, and internal
# names, made local, cannot clash with the program's.
set(archive_sources ${NODALLOC_SOURCES} ${switch_sources})
list(FILTER archive_sources EXCLUDE REGEX "/src/entry/new(_runtime)?\\.c$") # new.c says why
add_library(nodalloc-objects OBJECT ${archive_sources})
target_link_libraries(nodalloc-objects PRIVATE nodalloc_internals nodalloc_warnings)
target_compile_definitions(nodalloc-objects PRIVATE NODALLOC_ARCHIVE)
target_compile_options(nodalloc-objects PRIVATE -fno-lto -fno-function-sections)
set_target_properties(nodalloc-objects PROPERTIES
    POSITION_INDEPENDENT_CODE ON INTERPROCEDURAL_OPTIMIZATION OFF)

set(whole_object ${PROJECT_BINARY_DIR}/CMakeFiles/nodalloc.o)
add_custom_command(OUTPUT ${whole_object}
    COMMAND ${CMAKE_LINKER} -r -o ${whole_object} $<TARGET_OBJECTS:nodalloc-objects>
    COMMAND ${CMAKE_OBJCOPY} --localize-hidden --rename-section .text=nodalloc_text ${whole_object}
    DEPENDS nodalloc-objects $<TARGET_OBJECTS:nodalloc-objects>
    COMMENT "Merging the objects of libnodalloc.a"
    COMMAND_EXPAND_LISTS VERBATIM)
add_library(nodalloc-static STATIC ${whole_object})
add_library(nodalloc::static ALIAS nodalloc-static)
set_target_properties(nodalloc-static PROPERTIES
    OUTPUT_NAME nodalloc EXPORT_NAME static LINKER_LANGUAGE C)
target_include_directories(nodalloc-static INTERFACE ${public_includes})
target_link_libraries(nodalloc-static INTERFACE -pthread ${CMAKE_DL_LIBS})
target_link_options(nodalloc-static INTERFACE LINKER:-u,nodalloc_version) # even if never named
# The profiler's unwinder needs this index, which GCC leaves out of a fully static program.
target_link_options(nodalloc-static INTERFACE LINKER:--eh-frame-hdr)
