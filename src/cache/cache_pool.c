#include "src/cache/cache_pool.h"

#include "arenas/base/clock.h"
#include "src/options/settings.h"

enum { PARKED_MS = 400 }; /* two collections, which would empty a live thread's idle cache */

static tagged_stack unused;
_Atomic(cache *) newest_cache;

cache *cache_pool_newest(void)
{
    /* Acquire: pairs with create_cache. */
    return shared_load(&newest_cache, acquire);
}

static cache *create_cache(void)
{
    cache *self = stack_entry_create(sizeof(cache));
    if (self == NULL)
        return NULL;
    self->next_created = relaxed_load(&newest_cache);
    /* Release: whoever walks the list must see the link. */
    while (!shared_cas(&newest_cache, &self->next_created, self, release, relaxed)) {
    }
    return self;
}

static cache *unpark(arena *home)
{
    cache *self = stack_pop(&home->pool.parked);
    if (self == NULL)
        return NULL;
    shared_update(fetch_sub, &home->pool.parked_count, 1, relaxed);
    shared_update(fetch_sub, &home->pool.parked_bytes, relaxed_load(&self->parked_bytes), relaxed);
    relaxed_store(&self->parked_bytes, 0);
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
    uint64_t bytes = 0;
    cache_measure(self, class_shapes, &bytes, &bytes);
    relaxed_store(&self->parked_bytes, bytes);
    shared_update(fetch_add, &pool->parked_bytes, bytes, relaxed);
    stack_push(&pool->parked, &self->entry);
    return true;
}

bool cache_pool_park(cache *self)
{
    self->parked_at = clock_now();
    return park(self);
}

void cache_pool_recycle(cache *self)
{
    stack_push(&unused, &self->entry);
}

static void discard(cache *self)
{
    cache_reset(self);
    cache_pool_recycle(self);
}

bool cache_pool_is_empty(arena *home)
{
    return stack_peek(&home->pool.parked) == NULL && stack_peek(&unused) == NULL;
}

cache *cache_pool_take(arena *home)
{
    cache *self = unpark(home);
    if (self != NULL) {
        counter_add(&home->pool.reused, 1);
        return self;
    }
    self = stack_pop(&unused);
    if (self == NULL)
        self = create_cache();
    if (self == NULL)
        return NULL;
    counter_add(&home->pool.created, 1);
    self->heartbeat.collected_at = clock_now();
    cache_bind(self, home);
    return self;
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
            discard(self);
        else
            stack_push(&kept, &self->entry);
    }
    for (cache *self = stack_pop(&kept); self != NULL; self = stack_pop(&kept)) {
        if (!park(self))
            discard(self);
    }
}
