# nodalloc_instrumented_core(TARGET [BASELINE] [WHOLE] [DEFINITIONS ...] [OPTIONS ...])
#     An archive of the allocator that runs on a synthetic machine beside the C library's malloc:
#     it has no standard entry points and no constructor. The program supplies raw_syscall.
#     Without WHOLE, the topology and the text are taken as they were compiled for libnodalloc.a.
function(nodalloc_instrumented_core target)
    cmake_parse_arguments(PARSE_ARGV 1 arg "BASELINE;WHOLE" "" "DEFINITIONS;OPTIONS")
    set(sources ${NODALLOC_SOURCES})
    if(arg_BASELINE)
        set(sources ${NODALLOC_BASELINE_SOURCES})
    endif()
    list(FILTER sources EXCLUDE REGEX "/src/entry/(malloc|mallinfo|new[a-z_]*|start)\\.c$")
    if(NOT arg_WHOLE)
        set(plain "/(topology/[a-z_/]+|report/report[a-z_]*|text/[a-z]+|options/options_(name|value))\\.c")
        list(FILTER sources EXCLUDE REGEX "${plain}$")
        list(APPEND sources "$<FILTER:$<TARGET_OBJECTS:nodalloc-objects>,INCLUDE,${plain}\\.o$>")
    endif()
    add_library(${target} STATIC EXCLUDE_FROM_ALL
        ${sources} ${CMAKE_CURRENT_FUNCTION_LIST_DIR}/synthetic_machine.c)
    target_compile_definitions(${target} PUBLIC
        NODALLOC_SYSCALL_HOOK $<$<BOOL:${arg_BASELINE}>:NODALLOC_BASELINE> ${arg_DEFINITIONS})
    target_compile_options(${target} PUBLIC ${arg_OPTIONS} PRIVATE -g1) # quicker to compile
    target_link_options(${target} PUBLIC LINKER:--wrap=current_cpu)
    target_link_libraries(${target} PUBLIC nodalloc_internals)
endfunction()
