# `nodalloc compare` and `nodalloc tune`.
set(compare ${PROJECT_SOURCE_DIR}/tools/command/compare)
set(tune ${PROJECT_SOURCE_DIR}/tools/command/tune)
set(words ${PROJECT_SOURCE_DIR}/tools/command/words.c)
nodalloc_cmocka_test(command_sample sample_test.c ${compare}/sample.c LIBRARIES m)
nodalloc_cmocka_test(command_verdict verdict_test.c ${compare}/verdict.c ${compare}/sample.c
    LIBRARIES m)
nodalloc_cmocka_test(command_search search_test.c ${tune}/search.c ${compare}/sample.c LIBRARIES m)
nodalloc_cmocka_test(command_metric metric_test.c ${compare}/load_metric.c ${words}
    LIBRARIES options_under_test)
nodalloc_cmocka_test(command_candidates candidates_test.c ${tune}/candidates.c ${words}
    LIBRARIES options_under_test)

nodalloc_test_program(command_server server.c)
nodalloc_test_program(command_churn churn.c)
add_library(command_peer MODULE other_malloc.c)

foreach(part compare against)
    nodalloc_product_test(command_${part} ${part}_test.py)
endforeach()
nodalloc_product_test(command_tune_programs tune_test.py Programs)
nodalloc_product_test(command_tune_servers tune_test.py Servers)
foreach(part Figures Verdicts Failures Leftovers)
    string(TOLOWER ${part} name)
    nodalloc_product_test(command_server_${name} server_test.py ${part})
endforeach()
