/* mallctl and its kin, and who answers each name. jemalloc does for an arena that has extent hooks,
 * and nodalloc for the rest. */
#include <errno.h>
#include <string.h>

#include "src/switch/jemalloc_control.h"
#include "src/switch/jemalloc_library.h"
#include "src/text/text.h"

EXPORT int mallctl(const char *name, void *old_value, size_t *old_size, void *new_value,
                   size_t new_size) __attribute__((weak));

typedef struct {
    void *old_value;
    size_t *old_size;
    void *new_value;
    size_t new_size;
} exchange;

static int ask_jemalloc(control_match match, exchange values)
{
    char buffer[sizeof match.row->name + sizeof "4096"];
    text name = text_to_buffer(buffer, sizeof buffer);
    for (const char *letter = match.row->name; *letter != '\0'; letter++) {
        if (*letter == 'A')
            text_unsigned(&name, control_names_all_arenas(match) ? ALL_ARENAS : match.arena);
        else
            text_char(&name, *letter);
    }
    return JEMALLOCS(mallctl)(text_string(&name), values.old_value, values.old_size,
                              values.new_value, values.new_size);
}

static int create_in_jemalloc(control_match match, exchange values)
{
    unsigned number = 0;
    int error = ask_jemalloc(
        match, (exchange){&number, &(size_t){sizeof number}, values.new_value, values.new_size});
    if (error != 0)
        return error;
    jemalloc_note_hooks(number, values.new_value != NULL);
    control_note_arena(number);
    return values.old_value != NULL && values.old_size != NULL
               ? control_deliver(number, sizeof number, values.old_value, values.old_size)
               : 0;
}

/* jemalloc spreads threads over its first arenas unasked. */
static bool serves_malloc(size_t number)
{
    unsigned count = 0;
    JEMALLOCS(mallctl)("opt.narenas", &count, &(size_t){sizeof count}, NULL, 0);
    return number < count;
}

static int exchange_hooks(control_match match, exchange values)
{
    int error = ask_jemalloc(match, values);
    if (error != 0 || values.new_value == NULL)
        return error;
    jemalloc_note_hooks(match.arena, true);
    if (serves_malloc(match.arena))
        jemalloc_takes_over();
    return 0;
}

static int bind_thread(control_match match, exchange values)
{
    int error = ask_jemalloc(match, values);
    unsigned number = ALL_ARENAS;
    if (error == 0 && values.new_value != NULL)
        memcpy(&number, values.new_value, sizeof number);
    if (number < ALL_ARENAS && jemalloc_arena_has_hooks(number))
        jemalloc_takes_over();
    return error;
}

static bool concerns_one_arena(control_match match)
{
    return match.arena != ALL_ARENAS && !control_names_all_arenas(match) &&
           strchr(match.row->name, 'C') == NULL;
}

static int dispatch(control_match match, exchange values)
{
    if (match.row == NULL)
        return ENOENT;
    control_kind kind = match.row->kind;
    if (JEMALLOCS(mallctl) != NULL) {
        bool has_hooks =
            jemalloc_arena_has_hooks(control_names_all_arenas(match) ? ALL_ARENAS : match.arena);
        if (kind == CONTROL_NEW_ARENA)
            return create_in_jemalloc(match, values);
        if (kind == CONTROL_HOOKS)
            return exchange_hooks(match, values);
        if (kind == CONTROL_THREAD_ARENA && has_hooks)
            return bind_thread(match, values);
        if (has_hooks && concerns_one_arena(match))
            return ask_jemalloc(match, values);
        /* A real arena must be ended, and may get its hooks after its decay time. */
        bool is_created = concerns_one_arena(match) && match.arena != 0;
        if ((is_created && (kind == CONTROL_END_ARENA || values.new_value != NULL)) ||
            (has_hooks && (kind == CONTROL_PURGE || kind == CONTROL_PURGE_IF_DUE)))
            ask_jemalloc(match, (exchange){NULL, NULL, values.new_value, values.new_size});
    }
    return control_answer(match, values.old_value, values.old_size, values.new_value,
                          values.new_size);
}

int mallctl(const char *name, void *old_value, size_t *old_size, void *new_value, size_t new_size)
{
    if (jemalloc_serves_itself())
        return JEMALLOCS(mallctl)(name, old_value, old_size, new_value, new_size);
    size_t mib[LONGEST_MIB];
    size_t length = name != NULL ? control_name_to_mib(name, mib) : 0;
    return dispatch(control_find(mib, length),
                    (exchange){old_value, old_size, new_value, new_size});
}

SERVED(int mallctlbymib(const size_t *mib, size_t length, void *old_value, size_t *old_size,
                        void *new_value, size_t new_size))
{
    if (jemalloc_serves_itself())
        return JEMALLOCS(mallctlbymib)(mib, length, old_value, old_size, new_value, new_size);
    return dispatch(control_find(mib, length),
                    (exchange){old_value, old_size, new_value, new_size});
}

SERVED(int mallctlnametomib(const char *name, size_t *mib, size_t *length))
{
    if (jemalloc_serves_itself())
        return JEMALLOCS(mallctlnametomib)(name, mib, length);
    size_t whole[LONGEST_MIB];
    size_t parts = name != NULL ? control_name_to_mib(name, whole) : 0;
    if (parts == 0)
        return ENOENT;
    *length = smaller(*length, parts);
    memcpy(mib, whole, *length * sizeof *mib);
    return 0;
}
