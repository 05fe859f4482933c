# The profiler's unwinder, on stacks that it cannot trust.
set(unwinder unwinder.c frame_rules.c peek.c module.c)
list(TRANSFORM unwinder PREPEND ${PROJECT_SOURCE_DIR}/src/profile/)
add_library(stacks_unwinder SHARED ${unwinder} exported.c)
target_link_libraries(stacks_unwinder PRIVATE nodalloc_internals)
target_compile_options(stacks_unwinder PRIVATE -fno-optimize-sibling-calls)

nodalloc_test_program(stacks_walks walks.c OPTIONS -O2 -fomit-frame-pointer
    LIBRARIES stacks_unwinder)
nodalloc_test(stacks_walks COMMAND stacks_walks)
nodalloc_test(stacks_walks_without_madvise COMMAND stacks_walks without-madvise)

foreach(runtime boost go luajit java)
    nodalloc_test(stacks_${runtime}
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/runtimes $<TARGET_FILE:nodalloc> ${runtime})
endforeach()
