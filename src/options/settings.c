#include "src/options/settings.h"

#include "arenas/base/atomics.h"
#include "arenas/base/policy.h"
#include "arenas/pages/commitment.h"

/* A test that compiles these sources under a sanitizer means to run them. */
#if defined(NODALLOC_SHARED) || defined(NODALLOC_ARCHIVE)
_Atomic uint8_t features = MAY_STAND_ASIDE;
#else
_Atomic uint8_t features;
#endif

LARGE_TABLE static option_values from_environment;
static _Atomic uint64_t in_force[OPTION_COUNT];
static _Atomic uint32_t applied_for_cpus; /* 0 before start-up */

static void store(option_id id, uint64_t value)
{
    relaxed_store(&in_force[id], value);
    if (id == OPTION_HUGE_PAGES)
        relaxed_store(&policy.huge_pages, value);
    else if (id == OPTION_PURGE_DELAY)
        relaxed_store(&policy.purge_delay, value);
    else if (id == OPTION_MEMORY_LIMIT)
        relaxed_store(&policy.memory_limit, value);
    if (id == OPTION_MEMORY_LIMIT)
        commitments_book_all();
}

/* Acquire: pairs with settings_apply. */
static uint32_t cpus_if_applied(void)
{
    return atomic_load_explicit(&applied_for_cpus, memory_order_acquire);
}

option_values *settings_read(char *const *environment)
{
    options_read(&from_environment, environment);
    return &from_environment;
}

/* Changes that another library's constructor asked for before ours ran. */
static _Atomic uint32_t changed_early;

void settings_apply(uint32_t cpu_count)
{
    options_scale_defaults(&from_environment, cpu_count);
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        if ((relaxed_load(&changed_early) >> id & 1) == 0)
            store(id, from_environment.value[id]);
    }
    /* Release: publishes the values and the path. */
    atomic_store_explicit(&applied_for_cpus, cpu_count, memory_order_release);
}

uint64_t setting(option_id id)
{
    if (cpus_if_applied() != 0 || (relaxed_load(&changed_early) >> id & 1) != 0)
        return relaxed_load(&in_force[id]);
    return option_default(id, 1);
}

const void *settings_address(void)
{
    return (const void *)in_force;
}

const char *setting_path(option_id id)
{
    return cpus_if_applied() != 0 ? option_path(&from_environment, id) : "";
}

void settings_put(option_id id, uint64_t value)
{
    bool is_early = cpus_if_applied() == 0;
    store(id, value);
    if (is_early)
        shared_update(fetch_or, &changed_early, 1U << id, relaxed);
}

int settings_change(const char *name, const char *value, option_id *changed)
{
    uint32_t cpus = cpus_if_applied();
    uint64_t parsed = 0;
    int error = options_parse_change(name, value, cpus != 0 ? cpus : 1, changed, &parsed);
    if (error != 0)
        return error;
    settings_put(*changed, parsed);
    if (*changed == OPTION_PURGE_DELAY && parsed != DELAY_NEVER) { /* the later word wins */
        relaxed_store(&policy.kept_bytes, 0);
        relaxed_store(&policy.most_kept_bytes, KEEP_ALL);
    }
    return 0;
}
