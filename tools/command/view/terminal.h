/* Shows sheets on the whole terminal. A build without ncurses has terminal_absent.c instead. */
#pragma once

#include <stdbool.h>

#include "tools/command/view/sheet.h"

typedef enum {
    PRESS_NOTHING, /* the time is up, or the sheet must be drawn again */
    PRESS_QUIT,
    PRESS_UP,
    PRESS_DOWN,
    PRESS_PAGE_UP,
    PRESS_PAGE_DOWN,
    PRESS_ENTER,
    PRESS_BACK,
} key_press;

/* False unless standard input and output are a terminal that can move its cursor. */
bool terminal_open(void);
void terminal_close(void);

/* How many lines of a sheet fit; at least one. */
size_t terminal_rows(void);
size_t terminal_columns(void);

/* From line `first` on, with line `marked` standing out if there is one, and `keys` below. */
void terminal_draw(const sheet *lines, size_t first, size_t marked, const char *keys);

key_press terminal_wait(int milliseconds);
