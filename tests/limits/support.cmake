# limits_support: the runner of cases, the measures and the workloads.
include_guard(GLOBAL)

add_library(limits_support OBJECT ${CMAKE_CURRENT_LIST_DIR}/cases.c
    ${CMAKE_CURRENT_LIST_DIR}/measure.c ${CMAKE_CURRENT_LIST_DIR}/workload.c)
target_compile_options(limits_support PRIVATE ${NODALLOC_NO_BUILTINS} -Wall -Wextra)
target_link_libraries(limits_support PRIVATE nodalloc_base)
