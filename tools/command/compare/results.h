/* What `compare` found, on standard output. */
#pragma once

#include "tools/command/compare/verdict.h"

/* results_text.c */
void results_print_text(const comparison *self, const verdict *found);

/* results_data.c: JSON or CSV. */
void results_print_data(const comparison *self, const verdict *found, const char *summary,
                        output_format format);

/* results_summary.c: the verdict in a sentence or two. */
const char *results_summary(const comparison *self, const verdict *found);
