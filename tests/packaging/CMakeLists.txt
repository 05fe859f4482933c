if(NOT NODALLOC_INSTALL)
    return()
endif()
foreach(way prefix deb fetch_content)
    nodalloc_test(packaging_${way}
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/ways_in ${way} ${PROJECT_BINARY_DIR} TIMEOUT 300)
endforeach()
# Both write the install manifest of the build folder.
set_tests_properties(packaging_prefix packaging_deb PROPERTIES RESOURCE_LOCK installation)

# So that the linters know how to compile them.
add_library(packaging_consumer OBJECT EXCLUDE_FROM_ALL consumer/threaded.cpp consumer/version.c)
target_link_libraries(packaging_consumer PRIVATE nodalloc::nodalloc)
