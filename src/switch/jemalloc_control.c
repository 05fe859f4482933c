#include "src/switch/jemalloc_control.h"

#include <errno.h>
#include <string.h>

#include "arenas/base/clock.h"
#include "arenas/base/policy.h"
#include "arenas/base/system.h"
#include "src/heap/background.h"
#include "src/heap/upkeep.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/report/stats.h"
#include "src/switch/figures.h"
#include "src/switch/serve.h"

enum {
    /* What MALLOCX_ARENA and MALLOCX_TCACHE can name. Numbers mean nothing, so they come round. */
    MOST_NEW_ARENAS = 4094,
    MOST_NEW_CACHES = 4093,
    /* jemalloc's default stands for ours, so a program that restores what it read restores that. */
    DEFAULT_DECAY_MS = 10000,
};

static counter epoch, arenas_created, caches_created;

static uint64_t arena_count(void)
{
    return 1 + smaller(relaxed_load(&arenas_created), MOST_NEW_ARENAS);
}

void control_note_arena(uint64_t number)
{
    for (uint64_t last = relaxed_load(&arenas_created);
         last < number && !shared_cas(&arenas_created, &last, number, relaxed, relaxed);) {
    }
}

/* For a purge or a figure, the number after the last is the older way to name them all. */
bool control_names_all_arenas(control_match match)
{
    return match.arena == ALL_ARENAS ||
           (match.arena == arena_count() &&
            (match.row->kind == CONTROL_PURGE || match.row->kind == CONTROL_PURGE_IF_DUE ||
             strstr(match.row->name, "stats.") != NULL));
}

static bool is_whole_heap(control_match match)
{
    return match.arena == 0 || control_names_all_arenas(match);
}

static bool arena_exists(control_match match)
{
    return match.arena < arena_count() || control_names_all_arenas(match);
}

static uint64_t read_decay(void)
{
    uint64_t delay = setting(OPTION_PURGE_DELAY);
    return delay == DELAY_AUTO ? DEFAULT_DECAY_MS : delay == DELAY_NEVER ? (uint64_t)-1 : delay;
}

static int write_decay(control_match match, int64_t milliseconds)
{
    if (milliseconds < -1)
        return EFAULT;
    if (!is_whole_heap(match) || !option_is_obeyed(OPTION_PURGE_DELAY))
        return 0;
    char buffer[sizeof "9223372036854775807ms"];
    text delay = text_to_buffer(buffer, sizeof buffer);
    text_signed(&delay, milliseconds);
    text_put(&delay, "ms");
    option_id changed = OPTION_COUNT;
    const char *value = milliseconds == -1                 ? "never"
                        : milliseconds == DEFAULT_DECAY_MS ? "auto"
                                                           : text_string(&delay);
    if (settings_change("purge_delay", value, &changed) != 0)
        return EFAULT;
    if (milliseconds == 0)
        nodalloc_purge();
    return 0;
}

static uint64_t count_threads(void)
{
    uint64_t threads = 0;
    for (uint32_t index = 0; index < stats_arena_count(); index++) {
        stats_arena counts;
        stats_read_arena(index, &counts);
        threads += counts.threads;
    }
    return threads;
}

/* Programs subtract the blocks in use from the superblocks' room, which must not go below zero. */
static uint64_t read_class(control_match match)
{
    stats_class counts;
    stats_read_class((uint32_t)match.class, &counts);
    if (match.row->kind == CONTROL_CLASS_SUPERBLOCKS)
        return counts.superblocks;
    return smaller(figures_blocks_in_use((uint32_t)match.class),
                   counts.superblocks * class_shapes[match.class + 1].blocks);
}

static uint64_t read_value(control_match match)
{
    const class_shape *shape = &class_shapes[match.class + 1];
    switch ((control_kind)match.row->kind) {
    case CONTROL_BYTES:
        return is_whole_heap(match) ? figures_read_one(match.row->detail) : 0;
    case CONTROL_PAGES:
        return is_whole_heap(match) ? figures_read_one(match.row->detail) / system_page_size() : 0;
    case CONTROL_THREADS:
        return is_whole_heap(match) ? count_threads() : 0;
    case CONTROL_CLASS_IN_USE:
    case CONTROL_CLASS_SUPERBLOCKS:
        return is_whole_heap(match) ? read_class(match) : 0;
    case CONTROL_VERSION:
        return (uintptr_t)JEMALLOC_VERSION;
    case CONTROL_EPOCH:
        return 1 + relaxed_load(&epoch);
    case CONTROL_PAGE_SIZE:
        return system_page_size();
    case CONTROL_BACKGROUND_THREAD:
        return policy_has_background_thread();
    case CONTROL_DECAY:
        return read_decay();
    case CONTROL_ARENA_COUNT:
        return arena_count();
    case CONTROL_NEW_ARENA:
        return 1 + shared_update(fetch_add, &arenas_created, 1, relaxed) % MOST_NEW_ARENAS;
    case CONTROL_NEW_CACHE:
        return shared_update(fetch_add, &caches_created, 1, relaxed) % MOST_NEW_CACHES;
    case CONTROL_CLASS_COUNT:
        return stats_class_count();
    case CONTROL_CLASS_SIZE:
        return shape->size;
    case CONTROL_CLASS_BLOCKS:
        return shape->blocks;
    case CONTROL_CLASS_SUPERBLOCK_BYTES:
        return shape->superblock_bytes;
    default:
        return match.row->detail;
    }
}

/* The baseline has no upkeep for a thread to do. */
static int set_background_thread(bool wanted)
{
    if (!option_is_obeyed(OPTION_BACKGROUND_THREAD))
        return 0;
    if (!wanted)
        background_stop();
    else if (!background_start())
        return EAGAIN;
    settings_put(OPTION_BACKGROUND_THREAD, wanted);
    return 0;
}

static void purge_what_is_due(void)
{
    cache *own = thread_enter(FOR_UPKEEP);
    if (!thread_is_reentered())
        upkeep_tick(own != NULL ? own->arena : NULL, clock_now());
    thread_leave(own);
}

/* A write, or an action. */
static int carry_out(control_match match, uint64_t value)
{
    switch ((control_kind)match.row->kind) {
    case CONTROL_EPOCH: /* figures are always fresh */
        counter_add(&epoch, 1);
        return 0;
    case CONTROL_BACKGROUND_THREAD:
        return set_background_thread(value != 0);
    case CONTROL_DECAY:
        return write_decay(match, (int64_t)value);
    case CONTROL_PURGE:
        nodalloc_purge();
        return 0;
    case CONTROL_PURGE_IF_DUE:
        purge_what_is_due();
        return 0;
    case CONTROL_FLUSH:
        nodalloc_thread_flush();
        return 0;
    case CONTROL_END_ARENA:
        return is_whole_heap(match) ? EFAULT : 0;
    default:
        return 0;
    }
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a narrow value starts a wide one");

int control_deliver(uint64_t value, size_t size, void *old_value, size_t *old_size)
{
    int error = *old_size == size ? 0 : EINVAL;
    *old_size = smaller(*old_size, size);
    memcpy(old_value, &value, *old_size);
    return error;
}

int control_answer(control_match match, void *old_value, size_t *old_size, const void *new_value,
                   size_t new_size)
{
    const control *row = match.row;
    if (!arena_exists(match) || row->kind == CONTROL_HOOKS || row->kind == CONTROL_JEMALLOCS)
        return ENOENT;
    bool reads = old_value != NULL && old_size != NULL;
    if ((reads && (row->access & CONTROL_READS) == 0) ||
        (new_value != NULL && (row->access & CONTROL_WRITES) == 0))
        return EPERM;
    if (new_value != NULL && new_size != row->size)
        return EINVAL;

    /* A write returns the value from before it, but for the epoch. */
    bool is_epoch = row->kind == CONTROL_EPOCH;
    int error = reads ? control_deliver(read_value(match) + (is_epoch && new_value != NULL),
                                        row->size, old_value, old_size)
                      : 0;
    if (error != 0 || (new_value == NULL && row->access != 0))
        return error;
    uint64_t value = 0;
    if (new_value != NULL)
        memcpy(&value, new_value, new_size);
    return carry_out(match, value);
}
