#include "tools/command/view/terminal.h"

#define NCURSES_NOMACROS
#include <curses.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    ESCAPE = 27,
    ESCAPE_MS = 50, /* for the rest of a key's sequence; ncurses would wait a second */
};

static void choose_colours(void)
{
    static const short colours[STYLE_COUNT] = {[STYLE_HINT] = COLOR_YELLOW,
                                               [STYLE_BAR] = COLOR_GREEN,
                                               COLOR_CYAN,
                                               COLOR_RED,
                                               COLOR_YELLOW,
                                               COLOR_MAGENTA};
    const char *no_colour = getenv("NO_COLOR");
    if ((no_colour != NULL && no_colour[0] != '\0') || !has_colors() || start_color() == ERR)
        return;
    short background = use_default_colors() == OK ? -1 : COLOR_BLACK;
    for (int style = STYLE_HINT; style < STYLE_COUNT; style++)
        init_pair((short)style, colours[style], background);
}

bool terminal_open(void)
{
    if (!isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO) || newterm(NULL, stdout, stdin) == NULL)
        return false;
    if (tigetstr("cup") == NULL) {
        endwin();
        return false;
    }
    cbreak();
    noecho();
    curs_set(0);
    keypad(stdscr, true);
    nodelay(stdscr, true);
    set_escdelay(ESCAPE_MS);
    choose_colours();
    return true;
}

void terminal_close(void)
{
    if (!isendwin())
        endwin();
}

size_t terminal_rows(void)
{
    return LINES > 2 ? (size_t)LINES - 1 : 1;
}

size_t terminal_columns(void)
{
    return (size_t)COLS;
}

static void draw_line(int row, const sheet_line *line, bool is_marked)
{
    mvaddnstr(row, 0, line->text, COLS);
    const char *bar = line->style >= STYLE_BAR ? strchr(line->text, BAR_MARK) : NULL;
    if (is_marked)
        mvchgat(row, 0, -1, A_REVERSE | A_BOLD, 0, NULL);
    else if (line->style == STYLE_TITLE)
        mvchgat(row, 0, -1, A_BOLD, 0, NULL);
    else if (line->style == STYLE_HEADING)
        mvchgat(row, 0, -1, A_REVERSE, 0, NULL);
    else if (line->style == STYLE_HINT)
        mvchgat(row, 0, -1, A_NORMAL, STYLE_HINT, NULL);
    else if (bar != NULL)
        mvchgat(row, (int)(bar - line->text), (int)strlen(bar), A_BOLD, (short)line->style, NULL);
}

void terminal_draw(const sheet *lines, size_t first, size_t marked, const char *keys)
{
    erase();
    for (size_t row = 0; row < terminal_rows() && first + row < lines->count; row++)
        draw_line((int)row, &lines->lines[first + row], first + row == marked);
    attrset(A_DIM);
    mvaddnstr((int)terminal_rows(), 0, keys, COLS);
    attrset(A_NORMAL);
    refresh();
}

static key_press meaning_of(int key)
{
    switch (key) {
    case 'q':
    case 'Q':
        return PRESS_QUIT;
    case KEY_UP:
    case 'k':
        return PRESS_UP;
    case KEY_DOWN:
    case 'j':
        return PRESS_DOWN;
    case KEY_PPAGE:
        return PRESS_PAGE_UP;
    case KEY_NPAGE:
    case ' ':
        return PRESS_PAGE_DOWN;
    case '\n':
    case KEY_ENTER:
    case KEY_RIGHT:
        return PRESS_ENTER;
    case ESCAPE:
    case KEY_LEFT:
    case KEY_BACKSPACE:
        return PRESS_BACK;
    default:
        return PRESS_NOTHING;
    }
}

/* getch cannot tell a terminal that has hung up from one with no input. */
key_press terminal_wait(int milliseconds)
{
    int key = getch();
    if (key != ERR)
        return meaning_of(key);
    struct pollfd input = {.fd = STDIN_FILENO, .events = POLLIN};
    if (poll(&input, 1, milliseconds) > 0 && (input.revents & ~POLLIN) != 0)
        return PRESS_QUIT;
    return meaning_of(getch());
}
