# The allocator's own code under the sanitizers, with no suppressions. They keep their malloc, so
# the stress calls the functions behind nodalloc's entry points.
include(CheckCSourceCompiles)

set(flags_thread -fsanitize=thread)
set(flags_address -fsanitize=address,undefined -fno-sanitize-recover=all)

function(sanitized_stress sanitizer build)
    set(name ${sanitizer}-${build})
    nodalloc_instrumented_core(sanitized-${name} ${ARGN} OPTIONS ${flags_${sanitizer}} -O1 -g1)
    nodalloc_test_program(stress-${name} stress.c system_calls.c
        OPTIONS ${flags_${sanitizer}} LIBRARIES sanitized-${name})
    target_link_options(stress-${name} PRIVATE LINKER:--wrap=mremap,--wrap=clock_now)
endfunction()

function(stress_test sanitizer build name)
    # ThreadSanitizer before GCC 14 and Clang 18 cannot start under the widest randomisation.
    nodalloc_test(${sanitizer}_sanitizer_${name}.${build}
        COMMAND ${without_randomisation} $<TARGET_FILE:stress-${sanitizer}-${build}>
        ENVIRONMENT TSAN_OPTIONS=halt_on_error=1 ASAN_OPTIONS=detect_leaks=0 ${ARGN})
endfunction()

execute_process(COMMAND setarch -R true RESULT_VARIABLE refused OUTPUT_QUIET ERROR_QUIET)
if(NOT refused)
    set(without_randomisation setarch -R)
endif()

foreach(sanitizer thread address)
    list(JOIN flags_${sanitizer} " " CMAKE_REQUIRED_FLAGS)
    check_c_source_compiles("int main(void) { return 0; }" NODALLOC_HAVE_${sanitizer}_SANITIZER)
    if(NOT NODALLOC_HAVE_${sanitizer}_SANITIZER)
        nodalloc_test(${sanitizer}_sanitizer COMMAND sh -c
            "echo 'skipped: the compiler has no ${sanitizer} sanitizer' && exit 77")
        continue()
    endif()

    sanitized_stress(${sanitizer} extended WHOLE)
    sanitized_stress(${sanitizer} baseline BASELINE)
    stress_test(${sanitizer} baseline defaults)
    stress_test(${sanitizer} baseline checked NODALLOC_CHECK=on)
    stress_test(${sanitizer} extended defaults)
    stress_test(${sanitizer} extended profiled NODALLOC_PROFILE=64K)
    stress_test(${sanitizer} extended one_node NODALLOC_NUMA=off)
    stress_test(${sanitizer} extended arena_per_cpu NODALLOC_ARENAS=cpu NODALLOC_HUGE_PAGES=always)
    stress_test(${sanitizer} extended purging_at_once NODALLOC_PURGE_DELAY=0 NODALLOC_CACHE_MAX=0)
    stress_test(${sanitizer} extended checked_in_the_background NODALLOC_CHECK=on
        NODALLOC_BACKGROUND_THREAD=on NODALLOC_CACHE_ADAPTIVE=off NODALLOC_CACHE_POOL=off)
endforeach()

# Programs that use nodalloc, under a checker of their own.
foreach(tool gcc clang valgrind heaptrack)
    nodalloc_test(checkers_${tool}
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/checkers ${PROJECT_BINARY_DIR} ${tool})
endforeach()
