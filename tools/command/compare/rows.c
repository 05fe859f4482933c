#include "tools/command/compare/rows.h"

#include <gnu/lib-names.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/libraries.h"
#include "topology/kernel/resources.h"

uint64_t option_default_here(option_id id)
{
    static uint32_t cpu_count;
    if (cpu_count == 0)
        cpu_count =
            resources_read("", (uint32_t)sysconf(_SC_NPROCESSORS_ONLN), BUDGET_BASE_CPUS).cpu_count;
    return option_default(id, cpu_count);
}

const char *option_as_set(option_id id)
{
    const char *value = options_lookup(environ, id);
    uint64_t parsed = 0;
    return value != NULL && option_parse(id, value, &parsed) == VALUE_GOOD ? respelt(id, value)
                                                                           : NULL;
}

static bool is_same_file(const char *left, const char *right)
{
    struct stat files[2];
    if (left == NULL || right == NULL)
        return left == right;
    return stat(left, &files[0]) == 0 && stat(right, &files[1]) == 0 &&
           files[0].st_dev == files[1].st_dev && files[0].st_ino == files[1].st_ino;
}

/* OPTION_COUNT unless this is exactly an option's variable. */
static option_id option_of_variable(const char *name)
{
    option_id id = option_find(name, strlen(name));
    return id != OPTION_COUNT && strcmp(name, variable_name(id)) == 0 ? id : OPTION_COUNT;
}

/* What a run of the row finds in a variable, or NULL. An option has its usual spelling. */
static const char *value_in(const contender *row, const char *name)
{
    const char *value = getenv(name);
    size_t length = strlen(name);
    for (size_t i = 0; i < row->environment.count; i++) {
        const char *entry = row->environment.items[i];
        if (strncmp(entry, name, length) == 0 && entry[length] == '=')
            value = entry + length + 1;
    }
    option_id id = option_of_variable(name);
    uint64_t parsed = 0;
    if (id == OPTION_COUNT)
        return value;
    return value != NULL && option_parse(id, value, &parsed) == VALUE_GOOD
               ? respelt(id, value)
               : value_string(id, option_default_here(id));
}

/* In every variable that `row` sets, but for the library's own path. */
static bool agrees_with(const contender *row, const contender *other)
{
    for (size_t i = 0; i < row->environment.count; i++) {
        const char *entry = row->environment.items[i];
        const char *name = formatted("%.*s", (int)strcspn(entry, "="), entry);
        const char *others = value_in(other, name);
        if (strcmp(name, "LD_PRELOAD") != 0 &&
            (others == NULL || strcmp(value_in(row, name), others) != 0))
            return false;
    }
    return true;
}

static bool is_same_configuration(const contender *left, const contender *right)
{
    return is_same_file(left->library, right->library) && agrees_with(left, right) &&
           agrees_with(right, left);
}

/* The settings differ from each other, so only the rows before them need a look. */
static contender *add_row(comparison *self, contender row)
{
    for (size_t i = 0; row.same_as == NULL && i < self->first_swept; i++)
        if (is_same_configuration(&row, &self->rows[i]))
            row.same_as = &self->rows[i];
    self->rows[self->row_count] = row;
    return &self->rows[self->row_count++];
}

static contender plain_row(const char *name, const char *library)
{
    return (contender){.name = name, .library = library, .environment = library_preload(library)};
}

/* Appends the options that the row is given, and those that the user set. */
static void add_options(contender *row)
{
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        const char *value = row->swept[id] != NULL ? row->swept[id] : option_as_set(id);
        if (value != NULL)
            string_list_add(&row->environment, formatted("%s=%s", variable_name(id), value));
    }
}

static contender peer_row(const comparison *self, const peer_flag *peer)
{
    for (size_t i = 0; i < FIXED_ROWS; i++)
        if (strcasecmp(peer->name, self->rows[i].name) == 0)
            return plain_row(self->rows[i].name, self->rows[i].library);
    const char *wanted = strcasecmp(peer->name, "glibc") == 0 ? LIBC_SO : peer->name;
    return plain_row(peer->name, library_peer(peer->is_against ? "against" : "with", wanted));
}

/* A bad value would leave the default in force, and the row would pass for something else. */
static void check_option_in(const char *assignment)
{
    size_t length = strcspn(assignment, "=");
    option_id id = option_of_variable(formatted("%.*s", (int)length, assignment));
    uint64_t parsed = 0;
    if (id != OPTION_COUNT && option_parse(id, assignment + length + 1, &parsed) == VALUE_BAD)
        usage_error("--with-env %s: %s", variable_name(id), refusal(id, assignment + length + 1));
}

/* A peer that is named twice, with the same variables, has one row. Returns its index. */
static size_t add_peer(comparison *self, const peer_flag *peer)
{
    contender row = peer_row(self, peer);
    if (row.library == self->rows[ROW_NODALLOC].library)
        add_options(&row);
    row.variables = peer->variables;
    for (size_t i = 0; i < peer->variables.count; i++) {
        check_option_in(peer->variables.items[i]);
        string_list_add(&row.environment, peer->variables.items[i]);
    }
    for (size_t i = 0; i < self->row_count; i++)
        if (strcmp(row.name, self->rows[i].name) == 0 &&
            is_same_configuration(&row, &self->rows[i]))
            return i;
    add_row(self, row);
    return self->first_swept++;
}

/* Rows of one name go by their variables too. */
static void tell_names_apart(comparison *self)
{
    const char **names = allocate(self->row_count, sizeof *names);
    for (size_t i = 0; i < self->row_count; i++)
        names[i] = self->rows[i].name;
    for (size_t i = 0; i < self->row_count; i++) {
        contender *row = &self->rows[i];
        for (size_t k = 0; k < self->row_count && row->variables.count > 0; k++)
            if (k != i && strcmp(names[k], names[i]) == 0)
                row->name = formatted("%s %s", names[i], string_list_join(&row->variables, " "));
    }
    free(names);
}

void rows_lay_out(comparison *self, size_t most_settings)
{
    option_values present;
    options_read(&present, environ); /* for its complaints */

    const compare_flags *given = self->given;
    self->rows = allocate(FIXED_ROWS + given->peer_count + most_settings, sizeof *self->rows);
    self->rows[ROW_SYSTEM] = plain_row("system", NULL);
    self->rows[ROW_BASELINE] = plain_row("baseline", library_own(LIBRARY_BASELINE));
    self->rows[ROW_NODALLOC] = plain_row("nodalloc", library_own(LIBRARY_EXTENDED));
    add_options(&self->rows[ROW_NODALLOC]);
    self->row_count = self->first_swept = FIXED_ROWS;
    for (size_t i = 0; i < given->peer_count; i++) {
        size_t index = add_peer(self, &given->peers[i]);
        self->rows[row_measured(&self->rows[index]) - self->rows].is_asked_for = true;
        if (given->peers[i].is_against) {
            self->has_against = true;
            self->reference = self->divisor = index;
        }
    }
    tell_names_apart(self);
}

contender *rows_add_setting(comparison *self, const char *const values[OPTION_COUNT])
{
    contender row = plain_row(self->rows[ROW_NODALLOC].name, self->rows[ROW_NODALLOC].library);
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        row.swept[id] = values[id];
        if (values[id] != NULL)
            row.name = formatted("%s %s=%s", row.name, option_table[id].name, values[id]);
    }
    add_options(&row);
    return add_row(self, row);
}

void rows_share_figures(comparison *self)
{
    for (contender *row = self->rows; row < self->rows + self->row_count; row++) {
        if (row->same_as == NULL)
            continue;
        const contender *original = row_measured(row);
        memcpy(row->samples, original->samples, sizeof row->samples);
        row->failures = original->failures;
        row->failure = original->failure;
    }
}

string_list row_options(const contender *row)
{
    const string_list *all = &row->environment;
    string_list options = {0};
    for (size_t i = 0; i < all->count; i++)
        if (strncmp(all->items[i], OPTION_PREFIX, strlen(OPTION_PREFIX)) == 0)
            string_list_add(&options, all->items[i]);
    return options;
}
