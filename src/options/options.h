/* The table of options, and their values as text. Pure: it keeps no state and never allocates. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "src/text/text.h"
#include "topology/topology.h"

/* Every value but a path is one number. Switches are 0 or 1, and sizes are bytes. */
typedef enum {
    OPTION_ARENAS,            /* read it with options_topology_request */
    OPTION_NUMA,              /* a numa_mode; see also option_nodes */
    OPTION_NUMA_LARGE,        /* likewise */
    OPTION_NUMA_LARGE_MIN,    /* size */
    OPTION_CACHE_MAX,         /* size */
    OPTION_CACHE_TOTAL,       /* size */
    OPTION_CACHE_ADAPTIVE,    /* switch */
    OPTION_CACHE_POOL,        /* count */
    OPTION_PURGE_DELAY,       /* milliseconds, DELAY_AUTO or DELAY_NEVER */
    OPTION_BACKGROUND_THREAD, /* switch */
    OPTION_HUGE_PAGES,        /* a huge_mode */
    OPTION_MEMORY_LIMIT,      /* size; 0 is none */
    OPTION_CHECK,             /* switch */
    OPTION_STATS,             /* a stats_format */
    OPTION_STATS_FILE,        /* see option_values.stats_file */
    OPTION_VERBOSE,           /* switch */
    OPTION_SECRET,            /* switch */
    OPTION_SECRET_PAGES,      /* a secret_kind */
    OPTION_PROFILE,           /* size; 0 is off */
    OPTION_PROFILE_FILE,      /* see option_values.profile_file */
    OPTION_PROFILE_AT,        /* PROFILE_AT_ bits, and above them milliseconds or 0 */
    OPTION_COUNT
} option_id;

typedef enum { SECRET_AUTO, SECRET_HIDDEN, SECRET_LOCKED } secret_kind;
typedef enum { STATS_OFF, STATS_TEXT, STATS_JSON } stats_format;

typedef struct {
    uint64_t value[OPTION_COUNT];
    bool given[OPTION_COUNT]; /* the user set it, to something valid */
    node_list numa_nodes, large_nodes;
    char stats_file[PATH_MAX];
    char profile_file[PATH_MAX]; /* untouched unless it is given, which spares start-up a page */
} option_values;

/* For an option that takes a path. Empty if there is none. */
static inline const char *option_path(const option_values *self, option_id id)
{
    if (!self->given[id])
        return "";
    return id == OPTION_STATS_FILE ? self->stats_file : self->profile_file;
}

/* What follows the option's mode. NULL for an option that takes no list of nodes. */
static inline const node_list *option_nodes(const option_values *self, option_id id)
{
    return id == OPTION_NUMA         ? &self->numa_nodes
           : id == OPTION_NUMA_LARGE ? &self->large_nodes
                                     : NULL;
}

/* The same, of a process that has started with this layout. */
static inline const node_list *nodes_listed(const topology *layout, option_id id)
{
    if (layout == NULL)
        return NULL;
    return id == OPTION_NUMA         ? &layout->listed
           : id == OPTION_NUMA_LARGE ? &layout->large_listed
                                     : NULL;
}

/* PROFILE=on: a holder of 100 MiB then has 200 samples. It is TCMalloc's and jemalloc's too. */
enum { USUAL_PROFILE_INTERVAL = 512 << 10 };

enum { PROFILE_AT_EXIT = 1, PROFILE_AT_PEAK = 2, PROFILE_AT_FAILURE = 4, PROFILE_PERIOD_SHIFT = 3 };

#define OPTION_PREFIX "NODALLOC_"

typedef enum { TAKES_WORDS, TAKES_COUNT, TAKES_SIZE, TAKES_DURATION, TAKES_PATH } option_kind;

typedef struct {
    const char *word; /* "on", "off" and "unlimited" stand for all of their spellings */
    uint64_t value;
} option_word;

typedef struct {
    const char *name;         /* in lower case, without the prefix */
    const char *accepts;      /* for people */
    const char *meaning;      /* for people */
    const char *default_text; /* for people, where default_value does not say it all */
    const option_word *words; /* ends with a NULL word; a value is written as its first word */
    uint64_t least, most;     /* the range of a number */
    uint64_t default_value;
    uint64_t baseline_value; /* what the baseline does, where it does not obey */
    option_kind kind;        /* what it takes besides its words */
    bool takes_nodes;        /* after a mode that sets a policy */
    bool takes_list;         /* of its words and one duration, as OPTION_PROFILE_AT */
    bool baseline_obeys;
    bool changeable; /* after start-up */
} option;

extern const option option_table[OPTION_COUNT];

/* The table: options_table.c */

/* "extended" or "baseline". */
extern const char build_name[];

/* False where this build has one fixed behaviour. */
bool option_is_obeyed(option_id id);

/* The default CACHE_TOTAL serves this many at the default CACHE_MAX, and grows only with more. */
enum { BUDGET_BASE_CPUS = 2 };

/* The default of this build. */
uint64_t option_default(option_id id, uint32_t cpu_count);

/* Fits the defaults that depend on the machine. What the user gave is kept. */
void options_scale_defaults(option_values *self, uint32_t cpu_count);

topology_request options_topology_request(const option_values *self, char *const *environment);

/* Names: options_name.c */

/* Takes any letter case, "-" for "_", and an optional prefix. OPTION_COUNT if there is none. */
option_id option_find(const char *name, size_t length);

/* How alike two names are, from 0 to 1000. */
size_t option_likeness(const char *name, size_t length, const char *known);

/* The option whose name is most like this one. */
option_id option_nearest(const char *name, size_t length);

/* Writes the name in the environment, such as NODALLOC_CACHE_MAX. */
void option_write_variable(text *out, option_id id);

/* Values: options_value.c */

typedef enum { VALUE_GOOD, VALUE_EMPTY, VALUE_BAD } value_status;

/* Drops the spaces and quotes around a value. Returns its start. */
const char *option_trim(const char *value, size_t *length);

/* Sets `parsed` only for VALUE_GOOD. A path is only checked, and parses as 0. */
value_status option_parse(option_id id, const char *value, uint64_t *parsed);

/* As option_parse, but it takes a MEMORY_LIMIT that is too small to start under. */
value_status option_parse_running(option_id id, const char *value, uint64_t *parsed);

/* A duration as the options spell it, but a bare number has the given unit, such as "s". */
bool option_parse_duration(const char *value, const char *bare_unit, uint64_t *milliseconds);

/* Writes a number so that option_parse reads the same one back. Writes nothing for a path. */
void option_write_value(text *out, option_id id, uint64_t value);

void option_write_default(text *out, option_id id);

/* Writes `"VALUE" is not valid: expected ...`, without ending the line. */
void option_write_refusal(text *out, option_id id, const char *value);

/* Lists of nodes: options_nodes.c */

/* How much of a trimmed value comes before its list, or all of it. */
size_t option_length_of_mode(const char *value, size_t length);

/* Reads the list of a value such as interleave:0,2-3, if it has one. False if it is malformed. */
bool option_parse_nodes(const char *value, node_list *list);

/* Writes what follows the mode, such as ":0,2-3". Nothing for NULL, or if no list was given. */
void option_write_nodes(text *out, const node_list *list);

/* Where values come from: options.c */

/* The defaults, then what `environment` sets; NULL sets nothing. Each bad value and unknown name
 * gets one line on standard error. */
void options_read(option_values *self, char *const *environment);

/* As options_read, with those lines written to `complaints`, unflushed. Returns their number. */
unsigned options_read_to(option_values *self, char *const *environment, text *complaints);

/* The option's value in `environment`, as it stands there, or NULL. */
const char *options_lookup(char *const *environment, option_id id);

/* Checks a change after start-up. Returns 0, or ENOENT for an unknown name, EBUSY for an option
 * that is fixed, or EINVAL for a bad value. */
int options_parse_change(const char *name, const char *value, uint32_t cpu_count, option_id *id,
                         uint64_t *parsed);
