/* Without ncurses, `nodalloc top` prints one view, as it does for a pipe. */
#include <err.h>
#include <unistd.h>

#include "tools/command/view/terminal.h"

bool terminal_open(void)
{
    if (isatty(STDOUT_FILENO))
        warnx("this build has no ncurses, so the view is printed once");
    return false;
}

void terminal_close(void)
{
}

size_t terminal_rows(void)
{
    return 1;
}

size_t terminal_columns(void)
{
    return SHEET_COLUMNS;
}

void terminal_draw(const sheet *lines, size_t first, size_t marked, const char *keys)
{
    (void)lines;
    (void)first;
    (void)marked;
    (void)keys;
}

key_press terminal_wait(int milliseconds)
{
    (void)milliseconds;
    return PRESS_QUIT;
}
