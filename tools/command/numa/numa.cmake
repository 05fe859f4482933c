# `nodalloc numa` and `place`, and the figures by node of `stats` and `top`. Functions have names
# only where `nodalloc profile` is built.
file(GLOB numa_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.c)
if(NODALLOC_LIBDW)
    list(FILTER numa_sources EXCLUDE REGEX "/site_names_absent\\.c$")
else()
    list(FILTER numa_sources EXCLUDE REGEX "/site_names\\.c$")
endif()
target_sources(nodalloc-command PRIVATE ${numa_sources})
