#include "src/cache/forks.h"

#include <pthread.h>

#include "arenas/base/system.h"
#include "src/cache/cache_pool.h"
#include "src/cache/thread.h"
#include "src/profile/module.h"

/* Tells this process's threads from its parent's. The kernel wipes it in a child, even after a fork
 * that runs no handlers, and the next thread to look takes a new number. */
static _Atomic uint32_t unwiped_generation;
static _Atomic(_Atomic uint32_t *) generation_word = &unwiped_generation;
static _Atomic uint32_t last_generation;
static uint32_t first_live_generation; /* the caches of earlier ones have been written off */

uint32_t fork_generation(void)
{
    /* Acquire: pairs with start-up, which mapped the word. */
    _Atomic uint32_t *word = atomic_load_explicit(&generation_word, memory_order_acquire);
    uint32_t present = relaxed_load(word);
    if (present != 0)
        return present;
    uint32_t next = shared_update(fetch_add, &last_generation, 1, relaxed) + 1;
    return shared_cas(word, &present, next, relaxed, relaxed) ? next : present;
}

bool fork_generation_is_sure(void)
{
    return relaxed_load(&generation_word) != &unwiped_generation;
}

/* Other threads' caches are never used again. They are only read, so that no page is copied. An
 * earlier handler may have started threads already, which are of the new generation. */
static void after_fork_in_child(void)
{
    relaxed_store(&unwiped_generation, 0);
    uint32_t present = fork_generation();
    if (this_thread.own != NULL)
        relaxed_store(&this_thread.own->generation, present);
    for (cache *each = cache_pool_newest(); each != NULL; each = each->next_created) {
        /* Acquire: its generation was set first. */
        if (shared_load(&each->owner, acquire) == 0)
            continue;
        uint32_t born = relaxed_load(&each->generation);
        if (born >= first_live_generation && born != present) {
            budget_write_off(&each->account);
            shared_update(fetch_sub, &each->arena->pool.threads, 1, relaxed);
        }
    }
    first_live_generation = present;
    modules_after_fork();
    /* Or a thread that is gone would stay counted as being in the kernel. */
    for (uint32_t number = BOOT_ARENA; number < arena_table_end(); number++) {
        if (arena_at(number) != NULL)
            page_source_after_fork(&arena_at(number)->pages);
    }
}

/* Not by the arenas' counts: a fork may come between a change of count and the change of owner. */
bool threads_have_caches(void)
{
    for (cache *each = cache_pool_newest(); each != NULL; each = each->next_created) {
        /* Acquire: its generation was set first. */
        if (shared_load(&each->owner, acquire) != 0 &&
            relaxed_load(&each->generation) >= first_live_generation)
            return true;
    }
    return false;
}

void forks_start(void)
{
    void *page = system_map_table(system_page_size());
    if (page != NULL && system_wipe_on_fork(page, system_page_size()))
        atomic_store_explicit(&generation_word, page, memory_order_release);
    pthread_atfork(NULL, NULL, after_fork_in_child);
}
