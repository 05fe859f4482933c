# Makes source_hash.h, which holds a hash of the library's sources. src/beacon/version.h says why.
# The build runs this file again, as a script, whenever one of them has changed.
function(nodalloc_hash_sources root header)
    file(GLOB_RECURSE sources ${ARGN} ${root}/src/*.[ch] ${root}/arenas/*.[ch] ${root}/topology/*.[ch])
    list(FILTER sources EXCLUDE REGEX "/\\.[^/]*$") # editors' locks
    set(hashes "")
    foreach(source IN LISTS sources)
        file(SHA256 ${source} hash)
        string(APPEND hashes ${hash})
    endforeach()
    string(SHA256 hash "${hashes}")
    string(SUBSTRING ${hash} 0 12 hash)
    file(CONFIGURE OUTPUT ${header} CONTENT "#define NODALLOC_SOURCE_HASH \"${hash}\"\n")
    set(hashed_sources ${sources} PARENT_SCOPE)
endfunction()

if(CMAKE_SCRIPT_MODE_FILE)
    nodalloc_hash_sources(${ROOT} ${HEADER})
    file(TOUCH ${HEADER})
    return()
endif()

# Also now, for a linter that builds nothing.
set(hash_header ${PROJECT_BINARY_DIR}/generated/source_hash.h)
nodalloc_hash_sources(${PROJECT_SOURCE_DIR} ${hash_header} CONFIGURE_DEPENDS)
add_custom_command(OUTPUT ${hash_header}
    COMMAND ${CMAKE_COMMAND} -DROOT=${PROJECT_SOURCE_DIR} -DHEADER=${hash_header}
        -P ${CMAKE_CURRENT_LIST_FILE}
    DEPENDS ${hashed_sources}
    COMMENT "Hashing the library's sources"
    VERBATIM)
add_custom_target(nodalloc-source-hash DEPENDS ${hash_header})
add_dependencies(nodalloc_base nodalloc-source-hash)
target_include_directories(nodalloc_base INTERFACE ${PROJECT_BINARY_DIR}/generated)
