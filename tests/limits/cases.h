/* Runs each case of a test program in a process of its own, with its own options.
 *
 * Most cases wait for the clock, so several run at once. With an argument, the program runs only
 * the cases whose name or environment contains it. */
#pragma once

#include "tests/support/program.h"

typedef struct {
    const char *name;
    void (*run)(void);
    /* NAME=VALUE pairs, separated by commas. Each alternative after a "|" is one more run. */
    const char *environments;
} test_case;

#define CASE(function, variants)                                         \
    {                                                                    \
        .name = #function, .run = (function), .environments = (variants) \
    }

/* Returns the program's exit status. */
int run_cases(const test_case *cases, size_t count, char **argv);

/* REQUIRE for a comparison of sizes or counts. A failure shows both. */
#define REQUIRE_AT_MOST(value, bound) \
    require_at_most(value, bound, __FILE__, __LINE__, #value " <= " #bound)

void require_at_most(uint64_t value, uint64_t bound, const char *file, int line, const char *text);
