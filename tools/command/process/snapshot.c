#include "tools/command/process/snapshot.h"

#include <string.h>
#include <unistd.h>

#include "arenas/base/system.h"
#include "src/options/settings.h"
#include "src/report/walk.h"
#include "tools/command/process/copies.h"
#include "tools/command/process/watchdog.h"
#include "topology/base/id_set.h"

enum {
    ATTEMPTS = 4,
    PAUSE_MICROSECONDS = 50000, /* between them: a start-up takes a few milliseconds */
};

#define BEYOND_ANY_ADDRESS_SPACE ((uint64_t)1 << 57)

static remote subject;
static heap_roots roots;
static topology layout;
static const uint64_t *settings;
static const char *stats_file, *profile_file;

int subject_pid(void)
{
    return subject.pid;
}

pid_t snapshot_thread(void)
{
    return subject.thread;
}

void subject_name(char name[SUBJECT_NAME_BYTES])
{
    memcpy(name, subject.name, SUBJECT_NAME_BYTES);
}

bool subject_is_extended(void)
{
    return subject.beacon.extended != 0;
}

const heap_roots *subject_roots(void)
{
    return &roots;
}

const topology *subject_layout(void)
{
    return &layout;
}

uint64_t setting(option_id id)
{
    return settings[id];
}

const char *setting_path(option_id id)
{
    return id == OPTION_STATS_FILE ? stats_file : profile_file;
}

size_t system_page_size(void)
{
    return (size_t)getpagesize();
}

/* The page after a short string need not be mapped. */
static const char *copy_path(const char *address)
{
    bool is_empty = *(const char *)subject_record(address, 1) == '\0';
    const char *path = is_empty ? "" : subject_record(address, PATH_MAX);
    return copies_require(is_empty || memchr(path, '\0', PATH_MAX) != NULL) ? path : "";
}

static bool counts_up_to(uint32_t count, uint32_t most)
{
    return count >= 1 && count <= most;
}

static bool gather_layout(void)
{
    const topology *found = subject_record(roots.layout, sizeof *found);
    if (!copies_require(counts_up_to(found->node_count, MAX_NODES) &&
                        counts_up_to(found->arena_count, MAX_ARENAS) &&
                        counts_up_to(found->cpu_limit, ID_LIMIT)))
        return false;
    layout = (topology){
        .node_count = found->node_count,
        .nodes = subject_record(found->nodes, found->node_count * sizeof *found->nodes),
        .arena_count = found->arena_count,
        .arena_node =
            subject_record(found->arena_node, found->arena_count * sizeof *found->arena_node),
        .policy = found->policy,
        .large_policy = found->large_policy,
        .listed = found->listed,
        .large_listed = found->large_listed,
        .cpu_limit = found->cpu_limit,
        .cpu_arena = subject_record(found->cpu_arena, found->cpu_limit * sizeof *found->cpu_arena),
    };
    for (uint32_t index = 0; index < layout.arena_count; index++) {
        int32_t node = layout.arena_node[index];
        copies_require(node == NO_NODE || (uint32_t)node < layout.node_count);
    }
    return copies_require(true);
}

/* A list that comes back to a record is a loop. */
static bool is_new_record(size_t *count)
{
    size_t before = *count;
    *count = copies_count();
    return copies_require(*count > before);
}

/* One straight after another, since a running process changes them meanwhile. */
static void gather_counts(void)
{
    memory_ledger *account = walk_ledger();
    copies_require(account->committed < BEYOND_ANY_ADDRESS_SPACE &&
                   account->mapped < BEYOND_ANY_ADDRESS_SPACE);
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;)
        copies_require(each->number == number);
    size_t count = copies_count();
    for (cache *each = walk_caches(NULL); each != NULL && is_new_record(&count);)
        each = walk_caches(each);
    count = copies_count();
    for (page_heap *each = walk_heaps(NULL); each != NULL && is_new_record(&count);)
        each = walk_heaps(each);
}

/* A record that is named by an id holds that id. */
static void check_links(void)
{
    uint32_t number = 0;
    for (arena *each; (each = walk_arenas(&number)) != NULL;)
        copies_require(walk_heap_of(each)->node >= NO_NODE);
    for (cache *each = walk_caches(NULL); each != NULL; each = walk_caches(each)) {
        const cache *own = walk_metadata(each->entry.id);
        copies_require(own != NULL && subject_record(own, sizeof *own) == each);
    }
    for (page_heap *heap = walk_heaps(NULL); heap != NULL; heap = walk_heaps(heap)) {
        uint32_t cursor = 0;
        for (region *each; (each = walk_regions(heap, &cursor)) != NULL && copies_require(true);) {
            uint32_t id = *(uint32_t *)subject_glance(&each->id, sizeof each->id);
            copies_require(walk_metadata(id) == each);
        }
    }
}

static remote_status gather(const remote *process)
{
    subject = *process;
    copies_begin(&subject);
    /* After an exec, another build may lie at the same address. */
    if (!remote_read(process, process->beacon_at, &subject.beacon, sizeof subject.beacon) ||
        memcmp(&subject.beacon, &process->beacon, offsetof(beacon, extended)) != 0)
        return REMOTE_DAMAGED;
    if (subject.beacon.heap == NULL)
        return REMOTE_STARTING;
    if (!remote_read(process, subject.beacon.heap, &roots, sizeof roots))
        return REMOTE_DAMAGED;
    if (roots.shape != ROOTS_SHAPE)
        return REMOTE_OTHER_BUILD;
    if (!counts_up_to(roots.class_count, LAST_CLASS) || !gather_layout())
        return REMOTE_DAMAGED;
    settings = subject_record(roots.settings, OPTION_COUNT * sizeof *settings);
    stats_file = copy_path(roots.stats_file);
    profile_file = copy_path(roots.profile_file);
    gather_counts();
    check_links();
    return copies_require(true) ? REMOTE_OK : REMOTE_DAMAGED;
}

static remote_status open_watched(remote *process, pid_t pid)
{
    watchdog_begin(pid);
    remote_status status = remote_open(process, pid);
    watchdog_end();
    return status;
}

bool snapshot_pause(unsigned attempts)
{
    if (attempts < ATTEMPTS)
        usleep(PAUSE_MICROSECONDS);
    return attempts < ATTEMPTS;
}

remote_status snapshot_reopen(remote *process)
{
    remote again;
    remote_status status = open_watched(&again, process->pid);
    if (remote_has_ended(status))
        return REMOTE_EXITED;
    *process = again;
    return status;
}

remote_status snapshot_open(remote *process, pid_t pid)
{
    remote_status status = open_watched(process, pid);
    for (unsigned attempts = 1; remote_may_settle(status) && snapshot_pause(attempts); attempts++)
        status = snapshot_reopen(process);
    return status;
}

remote_status snapshot_try(const remote *process, void (*reader)(void *), void *context)
{
    watchdog_begin(process->pid);
    remote_status status = gather(process);
    if (status == REMOTE_OK) {
        reader(context);
        status = copies_require(true) ? REMOTE_OK : REMOTE_DAMAGED;
    }
    if (status == REMOTE_DAMAGED)
        status = remote_diagnose(process);
    watchdog_end();
    return status;
}

remote_status snapshot_read(remote *process, void (*reader)(void *), void *context)
{
    remote_status status = snapshot_try(process, reader, context);
    for (unsigned attempts = 1; remote_may_settle(status) && snapshot_pause(attempts); attempts++) {
        status = snapshot_reopen(process);
        if (status == REMOTE_OK)
            status = snapshot_try(process, reader, context);
    }
    return status;
}
