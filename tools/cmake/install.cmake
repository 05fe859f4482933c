# What `cmake --install` puts in place. The command's folder adds its own files.
install(TARGETS nodalloc nodalloc-baseline nodalloc-static)
install(FILES ${PROJECT_SOURCE_DIR}/src/nodalloc.h TYPE INCLUDE)
