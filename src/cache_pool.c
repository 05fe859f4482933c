#include "src/cache_pool.h"

#include "arenas/clock.h"
#include "src/settings.h"

enum { PARKED_MS = 400 };

static tagged_stack spares;
static _Atomic(cache *) newest;

cache *cache_pool_newest(void)
{
    /* Acquire: pairs with create_cache. */
    return shared_load(&newest, acquire);
}

static cache *create_cache(void)
{
    cache *self = stack_entry_create(sizeof(cache));
    if (self == NULL)
        return NULL;
    self->next_created = relaxed_load(&newest);
    /* Release: whoever walks the list must see the link. */
    while (!shared_cas(&newest, &self->next_created, self, release, relaxed)) {
    }
    return self;
}

static cache *unpark(arena *home)
{
    cache *self = stack_pop(&home->pool.parked);
    if (self != NULL)
        shared_update(fetch_sub, &home->pool.parked_count, 1, relaxed);
    return self;
}

static bool park(cache *self)
{
    arena_pool *pool = &self->arena->pool;
    uint32_t count = shared_load(&pool->parked_count, relaxed);
    do {
        if (count >= setting(OPTION_CACHE_POOL))
            return false;
    } while (!shared_cas(&pool->parked_count, &count, count + 1, relaxed, relaxed));
    stack_push(&pool->parked, &self->entry);
    return true;
}

static void make_spare(cache *self)
{
    /* The paper's bins are fixed, so the baseline need not make their arrays again. */
    if (EXTENDED)
        cache_reset(self);
    else
        cache_flush(self);
    stack_push(&spares, &self->entry);
}

bool cache_pool_is_empty(arena *home)
{
    return stack_peek(&home->pool.parked) == NULL && stack_peek(&spares) == NULL;
}

cache *cache_pool_take(arena *home)
{
    cache *self = unpark(home);
    if (self != NULL) {
        counter_add(&home->pool.reused, 1);
        return self;
    }
    self = stack_pop(&spares);
    if (self == NULL)
        self = create_cache();
    if (self == NULL)
        return NULL;
    counter_add(&home->pool.created, 1);
    self->pulse.collected_at = clock_now();
    cache_bind(self, home);
    return self;
}

void cache_pool_give(cache *self)
{
    if (EXTENDED && setting(OPTION_CACHE_POOL) != 0) {
        cache_send_home(self);
        if (!budget_cover_whole(&self->account))
            cache_reset(self);
        self->parked_at = clock_now();
        if (park(self))
            return;
    }
    if (EXTENDED)
        counter_add(&self->arena->pool.overflows, 1);
    make_spare(self);
}

void cache_pool_drain(arena *home, uint64_t now, bool all)
{
    /* Those to keep come off newest first, and go back oldest first. */
    tagged_stack kept = {0};
    for (uint32_t left = relaxed_load(&home->pool.parked_count); left > 0; left--) {
        cache *self = unpark(home);
        if (self == NULL)
            break;
        if (all || now >= self->parked_at + PARKED_MS)
            make_spare(self);
        else
            stack_push(&kept, &self->entry);
    }
    for (cache *self = stack_pop(&kept); self != NULL; self = stack_pop(&kept)) {
        if (!park(self))
            make_spare(self);
    }
}
