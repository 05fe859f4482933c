/* numa_probe CASE [ARGUMENT...]: runs one case in a fresh process that is linked with nodalloc.
 *
 * The scripts in guest/ set up the kernel and the options, and say what to expect. */
#pragma once

#include "tests/numa/nodes.h"
#include "tests/support/statistics.h"

/* From a bin, from a bin of few blocks, from the page heap, and a mapping of its own. */
enum { SMALL = 256, MEDIUM = 40000, LARGE = 3 << 19, VERY_LARGE = 64 << 20 };

typedef struct {
    const char *name;
    void (*run)(char **arguments);
} probe_case;

#define NAMED(function) .name = #function, .run = (function)

/* Each list ends with a NULL name. */
extern const probe_case placement_cases[], movement_cases[], interface_cases[], huge_page_cases[],
    exhaustion_cases[], change_cases[], large_block_cases[], reserved_page_cases[], cache_cases[];

/* REQUIRE for a figure, which it shows. */
#define REQUIRE_BETWEEN(value, least, most) \
    require_between(__FILE__, __LINE__, #value, (long)(value), (long)(least), (long)(most))

void require_between(const char *file, int line, const char *name, long value, long least,
                     long most);

/* Writes the blocks, and returns the per cent of them that lie wholly on `node`. */
size_t per_cent_on(block_set *set, int node);

void write_setting(const char *path, const char *value);
