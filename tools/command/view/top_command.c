/* `nodalloc top`: which view is shown, and what the keys do. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "tools/command/commands.h"
#include "tools/command/process/moment.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/process/watchdog.h"
#include "tools/command/view/heap_view.h"
#include "tools/command/view/process_list.h"
#include "tools/command/view/terminal.h"

enum {
    REFRESH_MS = 1000,
    SEARCH_MS = 3000, /* a search may read the mappings of every process of the machine */
};

/* Waits for a key, but not past the next refresh. */
static key_press next_key(uint64_t refreshed_at)
{
    return terminal_wait((int)excess(REFRESH_MS, moment_ms_since(refreshed_at)));
}

/* The line that a key moves to, up to `last`. */
static size_t moved(size_t line, key_press key, size_t last)
{
    size_t step = key == PRESS_PAGE_UP || key == PRESS_PAGE_DOWN ? terminal_rows() : 1;
    if (key == PRESS_UP || key == PRESS_PAGE_UP)
        line = excess(line, step);
    else if (key == PRESS_DOWN || key == PRESS_PAGE_DOWN)
        line += step;
    return smaller(line, last);
}

/* Until the user leaves, or the process can no longer be read. Sets `key` to the last one pressed.
 */
static remote_status watch_process(heap_view *view, bool from_list, key_press *key)
{
    const char *keys =
        from_list ? "q quit   up/down scroll   left back to the list" : "q quit   up/down scroll";
    sheet lines = {0};
    remote_status status = REMOTE_OK;
    uint64_t refreshed_at = 0;
    size_t first = 0;
    for (*key = PRESS_NOTHING; *key != PRESS_QUIT && !(*key == PRESS_BACK && from_list);) {
        if (refreshed_at == 0 || moment_ms_since(refreshed_at) >= REFRESH_MS) {
            lines.count = 0;
            status = heap_view_update(view, &lines);
            refreshed_at = moment_now();
        }
        if (status != REMOTE_OK)
            break;
        first = moved(first, *key, excess(lines.count, terminal_rows()));
        terminal_draw(&lines, first, SIZE_MAX, keys);
        *key = next_key(refreshed_at);
    }
    free(lines.lines);
    return status;
}

/* The mark stays with its process when the order changes. */
static size_t place_of(const service *list, pid_t pid, size_t otherwise)
{
    for (size_t place = 0; place < list->count; place++) {
        if (list->members[place].process.pid == pid)
            return place;
    }
    return otherwise;
}

/* The last line of a long list is out of sight, so the total is also beside the keys. */
static void draw_list(service *list, size_t line, const sheet *lines)
{
    char keys[SHEET_COLUMNS];
    snprintf(keys, sizeof keys, "q quit   up/down choose   enter look inside   total pss %s",
             cell_of_size(service_add_up(list).pss).text);
    size_t last_shown = line + 1 == LIST_HEAD_LINES + list->count ? line + 1 : line;
    terminal_draw(lines, smaller(excess(last_shown + 1, terminal_rows()), line), line, keys);
}

/* The list has just been measured. */
static void watch_list(service *list)
{
    sheet lines = {0};
    uint64_t refreshed_at = moment_now();
    uint64_t searched_at = refreshed_at;
    size_t place = 0;
    pid_t marked = 0;
    for (key_press key = PRESS_NOTHING; key != PRESS_QUIT;) {
        if (moment_ms_since(refreshed_at) >= REFRESH_MS) {
            if (moment_ms_since(searched_at) >= SEARCH_MS) {
                service_find_again(list);
                searched_at = moment_now();
            }
            service_measure(list, NULL, NULL);
            refreshed_at = moment_now();
        }
        lines.count = 0;
        process_list_add(list, terminal_columns(), &lines);
        place = moved(place_of(list, marked, place), key, excess(list->count, 1));
        marked = list->count > 0 ? list->members[place].process.pid : 0;
        draw_list(list, LIST_HEAD_LINES + place, &lines);
        key = next_key(refreshed_at);
        if (key == PRESS_ENTER && marked != 0 && list->members[place].status == REMOTE_OK) {
            heap_view *view = heap_view_create(&list->members[place].process);
            watch_process(view, true, &key);
            free(view);
            key = key == PRESS_QUIT ? key : PRESS_NOTHING;
        }
    }
    free(lines.lines);
}

/* Its rates take two readings. */
static remote_status print_process(heap_view *view)
{
    sheet lines = {0};
    remote_status status = heap_view_update(view, &lines);
    if (status == REMOTE_OK) {
        usleep(REFRESH_MS * 1000);
        lines.count = 0;
        status = heap_view_update(view, &lines);
    }
    sheet_print(&lines);
    free(lines.lines);
    return status;
}

static bool take_terminal(void)
{
    if (!terminal_open())
        return false;
    atexit(terminal_close);
    watchdog_before_exit(terminal_close);
    return true;
}

static int show_service(const target *which)
{
    service list = service_find(which);
    service_measure(&list, NULL, NULL);
    if (service_add_up(&list).count == 0 && !which->all)
        service_warn(&list);
    if (take_terminal()) {
        watch_list(&list);
        return EXIT_SUCCESS;
    }
    process_list_print(&list, stdout);
    return EXIT_SUCCESS;
}

int top_command(const arguments *given)
{
    if (!target_is_one_process(&given->target))
        return show_service(target_is_empty(&given->target) ? &(target){.all = true}
                                                            : &given->target);
    remote process;
    remote_status status = snapshot_open(&process, given->pid);
    if (status != REMOTE_OK)
        remote_fail(&process, status);
    heap_view *view = heap_view_create(&process);
    if (take_terminal()) {
        key_press last_key = PRESS_NOTHING;
        status = watch_process(view, false, &last_key);
        terminal_close();
    } else {
        status = print_process(view);
    }
    if (status != REMOTE_OK)
        remote_fail(heap_view_process(view), status);
    free(view);
    return EXIT_SUCCESS;
}
