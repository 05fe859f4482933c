/* The table of a service's processes, largest first, for `nodalloc top` and `nodalloc stats`. */
#pragma once

#include <stdio.h>

#include "tools/command/process/service.h"
#include "tools/command/view/sheet.h"

enum {
    LIST_HEAD_LINES = 3, /* before the line of the first process */
    WIDEST_TITLE = 64,
};

/* How wide a column of their titles should be, up to `most`. */
int process_list_title_columns(const service *self, size_t most);

/* Sorts the members, which have been measured, and adds the lines. Titles give way so that the
 * figures that matter most fit in `columns`. */
void process_list_add(service *self, size_t columns, sheet *out);

/* Prints the table, and below it why any process could not be read. */
void process_list_print(service *self, FILE *out);
