#include "src/options/glibc_settings.h"

#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

#include "arenas/base/policy.h"
#include "src/options/settings.h"

enum {
    /* glibc's own threshold grows to this as a program reuses memory, unless it is set. So whoever
     * sets a lower one wants less to stay, and whoever sets a higher one wants more. */
    HIGHEST_OWN_THRESHOLD = 64 << 20,
    LEAST_MAPPING_THRESHOLD = 16 << 10, /* a shorter block shares its pages' unit with others */
};

enum { TRIM_THRESHOLD, TOP_PAD, MMAP_THRESHOLD, MMAP_MAX, PARAMETERS };

static atomic_bool was_set[PARAMETERS], delay_is_ours;
static _Atomic uint64_t trim_threshold, top_pad;

/* It looks at the environment too: a library may call mallopt before our constructor has run. */
static bool delay_was_chosen(uint64_t *delay)
{
    *delay = setting(OPTION_PURGE_DELAY);
    if (*delay != DELAY_AUTO && !relaxed_load(&delay_is_ours))
        return true;
    const char *value = options_lookup(environ, OPTION_PURGE_DELAY);
    return value != NULL && getauxval(AT_SECURE) == 0 &&
           option_parse(OPTION_PURGE_DELAY, value, delay) == VALUE_GOOD;
}

static void keep_the_larger(void)
{
    relaxed_store(&policy.kept_bytes,
                  larger(relaxed_load(&trim_threshold), relaxed_load(&top_pad)));
}

bool glibc_set_trim_threshold(uint64_t bytes)
{
    relaxed_store(&was_set[TRIM_THRESHOLD], true);
    bool keep_all = bytes > PTRDIFF_MAX;
    uint64_t delay = 0;
    if (relaxed_load(&policy.kept_bytes) != KEEP_ALL)
        relaxed_store(&delay_is_ours, false); /* the program has set another since */
    bool chosen = delay_was_chosen(&delay);
    if (!option_is_obeyed(OPTION_PURGE_DELAY) || (chosen && delay != DELAY_NEVER))
        return !keep_all;
    option_id changed = OPTION_COUNT;
    if (!chosen && keep_all != shared_update(exchange, &delay_is_ours, keep_all, relaxed))
        settings_change("purge_delay", keep_all ? "never" : "auto", &changed);
    if (keep_all)
        feature_turn_on(MAY_KEEP_PAGES);
    relaxed_store(&trim_threshold, keep_all ? KEEP_ALL : bytes);
    relaxed_store(&policy.most_kept_bytes, bytes < HIGHEST_OWN_THRESHOLD ? bytes : KEEP_ALL);
    keep_the_larger();
    return true;
}

bool glibc_set_top_pad(uint64_t bytes)
{
    relaxed_store(&was_set[TOP_PAD], true);
    uint64_t delay = 0;
    if (option_is_obeyed(OPTION_PURGE_DELAY) && !delay_was_chosen(&delay)) {
        relaxed_store(&top_pad, smaller(bytes, PTRDIFF_MAX));
        keep_the_larger();
    }
    return true;
}

bool glibc_set_mmap_threshold(uint64_t bytes)
{
    relaxed_store(&was_set[MMAP_THRESHOLD], true);
    if (option_is_obeyed(OPTION_PURGE_DELAY))
        relaxed_store(&policy.mapping_threshold,
                      smaller(larger(bytes, LEAST_MAPPING_THRESHOLD), PTRDIFF_MAX));
    return true;
}

bool glibc_set_mmap_max(uint64_t count)
{
    relaxed_store(&was_set[MMAP_MAX], true);
    if (!option_is_obeyed(OPTION_PURGE_DELAY))
        return count != 0;
    if (count == 0)
        feature_turn_on(MAY_KEEP_PAGES);
    relaxed_store(&policy.no_mappings, count == 0);
    return true;
}

/* As glibc reads them: decimal, octal or hexadecimal, and a negative one wraps. */
static bool read_number(const char *digits, uint64_t *number)
{
    static const char known[] = "0123456789abcdef";
    while (*digits == ' ' || *digits == '\t')
        digits++;
    bool negative = *digits == '-';
    digits += negative || *digits == '+';
    size_t base = digits[0] != '0' ? 10 : (digits[1] | ' ') == 'x' ? 16 : 8;
    digits += base == 16 ? 2 : 0;
    const char *first = digits;
    *number = 0;
    for (const char *digit = NULL;
         *digits >= '0' && (digit = memchr(known, *digits | ' ', base)) != NULL; digits++) {
        if (__builtin_mul_overflow(*number, base, number) ||
            __builtin_add_overflow(*number, (uint64_t)(digit - known), number))
            *number = UINT64_MAX;
    }
    *number = negative ? 0 - *number : *number;
    return digits != first;
}

static const char *after(const char *string, const char *prefix)
{
    return strncmp(string, prefix, strlen(prefix)) == 0 ? string + strlen(prefix) : NULL;
}

/* The last tunable of that name wins, and any wins over the variable. */
static bool find_number(char *const *environment, const char *variable, const char *tunable,
                        uint64_t *number)
{
    const char *value = NULL;
    for (; environment != NULL && *environment != NULL; environment++) {
        if (**environment != 'M' && **environment != 'G') /* most are neither, in every process */
            continue;
        if (value == NULL)
            value = after(*environment, variable);
        for (const char *rest = after(*environment, "GLIBC_TUNABLES="); rest != NULL;
             rest = strchr(rest, ':')) {
            rest += *rest == ':';
            if (after(rest, tunable) != NULL)
                value = after(rest, tunable);
        }
    }
    return value != NULL && read_number(value, number);
}

void glibc_settings_read(char *const *environment)
{
    static const struct {
        char variable[24], tunable[32];
    } names[PARAMETERS] = {
        [TRIM_THRESHOLD] = {"MALLOC_TRIM_THRESHOLD_=", "glibc.malloc.trim_threshold="},
        [TOP_PAD] = {"MALLOC_TOP_PAD_=", "glibc.malloc.top_pad="},
        [MMAP_THRESHOLD] = {"MALLOC_MMAP_THRESHOLD_=", "glibc.malloc.mmap_threshold="},
        [MMAP_MAX] = {"MALLOC_MMAP_MAX_=", "glibc.malloc.mmap_max="},
    };
    bool (*const setters[PARAMETERS])(uint64_t) = {glibc_set_trim_threshold, glibc_set_top_pad,
                                                   glibc_set_mmap_threshold, glibc_set_mmap_max};
    for (size_t i = 0; i < PARAMETERS; i++) {
        uint64_t number = 0;
        if (!relaxed_load(&was_set[i]) &&
            find_number(environment, names[i].variable, names[i].tunable, &number))
            setters[i](number);
    }
}
