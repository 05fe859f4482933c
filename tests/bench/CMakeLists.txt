# The benchmark tools, with tiny work. Nothing here depends on how long anything takes.
add_library(bench_faulty MODULE faulty.c)

# One class of FILE_test.py, so that a missing program skips only the tests that need it.
function(bench_test name file class)
    nodalloc_test(bench.${name}
        COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/${file}_test.py ${class}
        ENVIRONMENT
            PYTHONPATH=${PROJECT_SOURCE_DIR}/bench
            PYTHONDONTWRITEBYTECODE=1
            BUILD_FOLDER=${PROJECT_BINARY_DIR}
            FAULTY_LIBRARY=$<TARGET_FILE:bench_faulty>)
endfunction()

bench_test(workloads_do_fixed_work workloads Workloads)
bench_test(allocators_take_turns schedule Schedule)
bench_test(close_rivals_run_a_final schedule Final)
bench_test(runs_are_compared_turn_by_turn targets Paired)
bench_test(targets_follow_from_the_figures targets Targets)
bench_test(race_reports_results_and_failures race Race)
bench_test(released_report_loads_whole race Released)
bench_test(real_programs_are_raced race Programs)
bench_test(faults_and_system_calls_are_counted race Counts)
bench_test(every_call_is_timed race Calls)
bench_test(saved_race_is_drawn race Plots)
bench_test(probes_report_their_figures probes Probes)
bench_test(servers_are_judged_or_skipped servers Rows)
bench_test(idle_postgres_is_measured servers Postgres)
bench_test(flushed_redis_is_measured servers Redis)
bench_test(forked_workers_are_measured servers Prefork)
bench_test(instructions_are_counted probes Callgrind)

# These counts are a property of one compiler's optimised code.
if(CMAKE_SYSTEM_PROCESSOR STREQUAL x86_64 AND CMAKE_C_COMPILER_ID STREQUAL GNU
        AND CMAKE_BUILD_TYPE MATCHES "^Rel" AND NOT CMAKE_C_FLAGS)
    bench_test(cache_hit_takes_at_most_42_instructions probes FastPath)
    bench_test(short_process_pays_little start Start)
endif()
