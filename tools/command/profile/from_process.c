/* Copies the profiler's table out of a running process, and checks every record that it follows. */
#include <err.h>
#include <inttypes.h>
#include <limits.h>
#include <setjmp.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "src/profile/profile.h"
#include "tools/command/process/snapshot.h"
#include "tools/command/process/watchdog.h"
#include "tools/command/profile/heap_profile.h"

typedef struct {
    remote process;
    record_table *table;
    uint32_t used;
    uint32_t *numbers; /* for a record's id, its place in the profile from 1, once it has one */
    bool *seen;        /* by id too, on one pass over the chains */
    heap_profile profile;
    jmp_buf damaged;
} reader;

__attribute__((noreturn)) static void give_up(const reader *self)
{
    longjmp(((reader *)self)->damaged, 1);
}

static void copy_part(reader *self, const record_table *there, size_t offset, size_t size)
{
    if (!remote_read(&self->process, (const char *)there + offset, (char *)self->table + offset,
                     size))
        give_up(self);
}

/* In this order, all that the chains lead to was whole before it was copied. */
static void copy_table(reader *self, const record_table *there)
{
    self->table = allocate(1, sizeof *self->table);
    copy_part(self, there, offsetof(record_table, chains), sizeof there->chains);
    copy_part(self, there, offsetof(record_table, used), sizeof there->used);
    self->used = self->table->used;
    if (self->used >= RECORD_WORDS)
        give_up(self);
    copy_part(self, there, offsetof(record_table, words), (self->used + 1) * sizeof *there->words);
    self->numbers = allocate(self->used + 1, sizeof *self->numbers);
    self->seen = allocate(self->used + 1, sizeof *self->seen);
}

static record *whole_record(const reader *self, uint64_t id)
{
    if (id == 0 || id > self->used)
        give_up(self);
    record *found = record_at(self->table, (uint32_t)id);
    if (id + record_words(found->kind, found->key_bytes) > self->used + 1)
        give_up(self);
    return found;
}

static void *key_of(const reader *self, uint64_t id, record_kind kind, size_t least_bytes)
{
    record *found = whole_record(self, id);
    if (found->kind != kind || found->key_bytes < least_bytes)
        give_up(self);
    return record_key(found);
}

/* NULL if there is no such link. */
static const char *link_target(const char *link)
{
    char target[PATH_MAX] = "";
    if (readlink(link, target, sizeof target - 1) <= 0)
        return NULL;
    return interned(target, strlen(pprof_drop_deleted_mark(target)));
}

/* The process may be in a container, and its file may have been replaced since it was loaded. */
static void locate_file(const reader *self, const module_key *key, const char *name,
                        code_mapping *mapping)
{
    const char *proc = formatted("/proc/%d", self->process.thread);
    const char *link = name[0] == '\0'
                           ? formatted("%s/exe", proc)
                           : formatted("%s/map_files/%" PRIx64 "-%" PRIx64, proc, key->start,
                                       round_up(key->end, (size_t)getpagesize()));
    const char *target = name[0] != '/' ? link_target(link) : NULL;
    /* Another library may have been loaded in its place. */
    if (target != NULL && strncmp(basename(target), basename(name), strlen(basename(name))) == 0)
        name = target;
    mapping->about.file = name;
    string_list_add(&mapping->paths,
                    formatted("%s/%s/%s", proc, name[0] == '/' ? "root" : "cwd", name));
    string_list_add(&mapping->paths, link);
    string_list_add(&mapping->paths, name);
}

static const module_key *take_module(reader *self, uint64_t id)
{
    const module_key *key = key_of(self, id, RECORD_MODULE, sizeof *key + 1);
    if (self->numbers[id] != 0)
        return key;
    if (key->build_id_bytes > MOST_BUILD_ID_BYTES)
        give_up(self);
    char buffer[2 * MOST_BUILD_ID_BYTES + 1];
    text build_id = text_to_buffer(buffer, sizeof buffer);
    pprof_spell_build_id(&build_id, key->build_id, key->build_id_bytes);
    code_mapping mapping = {.about = {key->start, key->end, key->file_offset,
                                      .build_id = interned(buffer, build_id.length)}};
    size_t name_bytes = whole_record(self, id)->key_bytes - sizeof *key;
    locate_file(self, key, interned((const char *)(key + 1), name_bytes), &mapping);
    APPEND(self->profile.mappings, self->profile.mapping_count, mapping);
    self->numbers[id] = (uint32_t)self->profile.mapping_count;
    return key;
}

static uint32_t take_location(reader *self, uint32_t id)
{
    const location_key *key = key_of(self, id, RECORD_LOCATION, sizeof *key);
    if (self->numbers[id] != 0)
        return self->numbers[id];
    char buffer[PATH_MAX];
    text name = text_to_buffer(buffer, sizeof buffer);
    size_t mapping = 0;
    if (key->module != 0) {
        uint64_t bias = take_module(self, key->module)->bias;
        mapping = self->numbers[key->module];
        pprof_spell_nameless(&name, self->profile.mappings[mapping - 1].about.file,
                             key->function - bias);
    } else {
        text_put(&name, PPROF_UNKNOWN);
    }
    APPEND(self->profile.locations, self->profile.location_count,
           named_location(key->address, mapping, text_string(&name)));
    return self->numbers[id] = (uint32_t)self->profile.location_count;
}

static void take_stack(reader *self, uint32_t id)
{
    record *stack = whole_record(self, id);
    stack_sample sample = {.depth = stack->key_bytes / sizeof(uint32_t), .id = id};
    if (sample.depth == 0 || sample.depth > MOST_FRAMES)
        give_up(self);
    if (!pprof_values_of(record_totals(stack), sample.values))
        return;
    sample.locations = allocate(sample.depth, sizeof *sample.locations);
    for (size_t i = 0; i < sample.depth; i++)
        sample.locations[i] = take_location(self, ((const uint32_t *)record_key(stack))[i]);
    APPEND(self->profile.samples, self->profile.sample_count, sample);
}

/* Before any library, since pprof takes the first mapping for the program's. */
static void take_if_program(reader *self, uint32_t id)
{
    const module_key *key = key_of(self, id, RECORD_MODULE, sizeof *key + 1);
    if (*(const char *)(key + 1) == '\0')
        take_module(self, id);
}

static void visit_records(reader *self, record_kind kind, void (*take)(reader *, uint32_t))
{
    bool *seen = memset(self->seen, 0, (self->used + 1) * sizeof *seen);
    for (size_t chain = 0; chain < RECORD_CHAINS; chain++) {
        for (uint32_t id = self->table->chains[chain]; id != 0;) {
            record *each = whole_record(self, id);
            if (seen[id])
                give_up(self);
            seen[id] = true;
            if (each->kind == kind)
                take(self, id);
            id = each->next;
        }
    }
}

static bool take_table(reader *self, const record_table *there)
{
    if (setjmp(self->damaged) != 0)
        return false;
    copy_table(self, there);
    visit_records(self, RECORD_MODULE, take_if_program);
    visit_records(self, RECORD_STACK, take_stack);
    return true;
}

static char *name_of(const remote *process)
{
    return formatted("process %d %s", process->pid, quoted(process->name));
}

remote_status heap_profile_copy(const remote *process, heap_profile *profile)
{
    *profile = (heap_profile){0};
    const void *there = process->beacon.profile;
    profile_state state = {0};
    if (there != NULL && !remote_read(process, there, &state, sizeof state))
        return remote_diagnose(process);
    if (state.interval == 0 && state.table == NULL)
        return REMOTE_OK;

    const uint64_t nanoseconds = 1000000000;
    reader self = {.process = *process,
                   .profile = {.origin = name_of(process),
                               .interval = state.interval,
                               .time = (uint64_t)time(NULL) * nanoseconds,
                               .is_live = true}};
    bool is_whole = state.table == NULL || take_table(&self, state.table);
    free(self.table);
    free(self.numbers);
    free(self.seen);
    *profile = self.profile;
    return is_whole ? REMOTE_OK : remote_diagnose(process);
}

heap_profile heap_profile_from_process(int pid)
{
    remote process;
    heap_profile profile = {0};
    remote_status status = snapshot_open(&process, pid);
    watchdog_begin(pid);
    if (status == REMOTE_OK)
        status = heap_profile_copy(&process, &profile);
    watchdog_end();
    if (status != REMOTE_OK)
        remote_fail(&process, status);
    if (!process.beacon.extended)
        errx(EXIT_FAILURE, "%s runs under the baseline, which has no profiler", name_of(&process));
    if (profile.origin == NULL)
        errx(EXIT_FAILURE, "nothing is being sampled in %s: try 'nodalloc set %d profile=on'",
             name_of(&process), process.pid);
    return profile;
}
