#include "tools/command/compare/compare_flags.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/arguments.h"

const peer_flag *compare_flags_against(const compare_flags *self)
{
    for (size_t i = 0; i < self->peer_count; i++)
        if (self->peers[i].is_against)
            return &self->peers[i];
    return NULL;
}

static void add_peer(compare_flags *self, const char *name, bool is_against)
{
    if (is_against && compare_flags_against(self) != NULL)
        usage_error("--against is given twice; give further allocators with --with");
    peer_flag *peers = allocate(self->peer_count + 1, sizeof *peers);
    for (size_t i = 0; i < self->peer_count; i++)
        peers[i] = self->peers[i];
    free(self->peers);
    self->peers = peers;
    peers[self->peer_count++] = (peer_flag){.name = name, .is_against = is_against};
}

static void add_variable(compare_flags *self, const char *assignment)
{
    size_t length = 0;
    while (isalnum((unsigned char)assignment[length]) || assignment[length] == '_')
        length++;
    if (length == 0 || isdigit((unsigned char)assignment[0]) || assignment[length] != '=')
        usage_error("--with-env %s is not valid: expected NAME=VALUE", quoted(assignment));
    if (self->peer_count == 0)
        usage_error("--with-env belongs to the --with or --against before it, and there is none");
    if (strncmp(assignment, "LD_PRELOAD=", length + 1) == 0)
        usage_error("--with-env cannot set LD_PRELOAD; give the library to --with or --against");
    string_list_add(&self->peers[self->peer_count - 1].variables, assignment);
}

static void set_single(compare_flags *self, const char *name, const char *value)
{
    const struct {
        const char *name, **field;
    } singles[] = {
        {"time", &self->time}, {"for", &self->goal},    {"timeout", &self->timeout},
        {"load", &self->load}, {"ready", &self->ready}, {"metric", &self->metric},
        {"idle", &self->idle},
    };
    for (size_t i = 0; i < sizeof singles / sizeof *singles; i++) {
        if (strcmp(name, singles[i].name) != 0)
            continue;
        if (*singles[i].field != NULL)
            usage_error("--%s is given twice", name);
        *singles[i].field = value;
    }
}

void compare_flags_take(compare_flags *self, const char *name, const char *value)
{
    if (strcmp(name, "with") == 0 || strcmp(name, "against") == 0)
        add_peer(self, value, strcmp(name, "against") == 0);
    else if (strcmp(name, "with-env") == 0)
        add_variable(self, value);
    else if (strcmp(name, "set") == 0)
        string_list_add(&self->sweeps, value);
    else if (strcmp(name, "also") == 0)
        string_list_add(&self->further, value);
    else if (strcmp(name, "runs") == 0)
        self->runs = value;
    else if (strcmp(name, "lower-is-better") == 0)
        self->lower_is_better = true;
    else if (strcmp(name, "show-output") == 0)
        self->show_output = true;
    else
        set_single(self, name, value);
}
