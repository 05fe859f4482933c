/* Which processes a subcommand is about, as the command line names them. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <sys/types.h>

#include "tools/command/words.h"

typedef struct {
    pid_t *items;
    size_t count;
} pid_list;

void pid_list_add(pid_list *self, pid_t pid);

/* Adds the ids in a word, which commas or spaces may separate. False, with none added, if it holds
 * anything else. */
bool pid_list_parse(pid_list *self, const char *word);

/* All that any of its parts names. */
typedef struct {
    pid_list pids, trees;
    string_list cgroups, units;
    bool all;
} target;

static inline bool target_has_flag(const target *self)
{
    return self->all || self->trees.count + self->cgroups.count + self->units.count != 0;
}

static inline bool target_is_empty(const target *self)
{
    return self->pids.count == 0 && !target_has_flag(self);
}

static inline bool target_is_one_process(const target *self)
{
    return self->pids.count == 1 && !target_has_flag(self);
}

/* As it would be typed, and safe to print: "--tree 42". A long list of ids is "PID...". */
char *target_words(const target *self);

/* Adds the processes that its flags lead to now, in no order and perhaps twice, but never the
 * command itself. Returns NULL, or a line for the user if a tree, group or unit cannot be found. */
const char *target_search(const target *self, pid_list *found);
