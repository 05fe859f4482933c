#include "arenas/pages/kept_mappings.h"

enum { COUNT_BITS = 28 }; /* what a page's number leaves of 64, with addresses of 48 bits */

#define UNWANTED UINT64_MAX

static page_run run_of(uint64_t extent)
{
    return (page_run){(char *)((extent >> COUNT_BITS) * SMALLEST_PAGE),
                      extent % (1 << COUNT_BITS) * SMALLEST_PAGE, NULL};
}

static uint64_t extent_of(page_run run)
{
    return (uintptr_t)run.start / SMALLEST_PAGE << COUNT_BITS |
           run.size / SMALLEST_PAGE % (1 << COUNT_BITS);
}

/* How bad a choice a mapping is. */
typedef uint64_t ranking(page_run run, uint64_t freed_at, uint64_t wanted);

static page_run take_best(kept_mappings *self, ranking *rank, uint64_t wanted, uint64_t *freed_at)
{
    for (;;) {
        uint64_t least = UNWANTED;
        uint64_t chosen = 0;
        uint32_t best = 0;
        for (uint32_t i = 0; i < relaxed_load(&self->end); i++) {
            uint64_t extent = shared_load(&self->slots[i].extent, relaxed);
            uint64_t cost =
                extent != 0 ? rank(run_of(extent), relaxed_load(&self->slots[i].freed_at), wanted)
                            : UNWANTED;
            if (cost < least) {
                least = cost;
                chosen = extent;
                best = i;
            }
        }
        if (chosen == 0)
            return (page_run){0};
        *freed_at = relaxed_load(&self->slots[best].freed_at);
        if (shared_cas(&self->slots[best].extent, &chosen, 0, acq_rel, relaxed)) {
            shared_update(fetch_sub, &self->bytes, (int64_t)run_of(chosen).size, relaxed);
            return run_of(chosen);
        }
    }
}

static uint64_t by_fit(page_run run, uint64_t freed_at, uint64_t size)
{
    (void)freed_at;
    return run.size >= size ? run.size : PTRDIFF_MAX - run.size;
}

static uint64_t by_start(page_run run, uint64_t freed_at, uint64_t start)
{
    (void)freed_at;
    return (uintptr_t)run.start == start ? 0 : UNWANTED;
}

static uint64_t by_end(page_run run, uint64_t freed_at, uint64_t end)
{
    return by_start(run, freed_at, end - run.size);
}

static uint64_t by_age(page_run run, uint64_t freed_at, uint64_t latest)
{
    (void)run;
    return freed_at <= latest ? freed_at : UNWANTED;
}

page_run kept_mappings_take_fit(kept_mappings *self, size_t size, uint64_t *freed_at)
{
    return take_best(self, by_fit, size, freed_at);
}

page_run kept_mappings_take_at(kept_mappings *self, const char *start, uint64_t *freed_at)
{
    return take_best(self, by_start, (uintptr_t)start, freed_at);
}

page_run kept_mappings_take_oldest(kept_mappings *self, uint64_t latest, uint64_t *freed_at)
{
    return take_best(self, by_age, latest, freed_at);
}

bool kept_mappings_put(kept_mappings *self, page_run *run, uint64_t freed_at)
{
    uint64_t unused = 0;
    size_t before = take_best(self, by_end, (uintptr_t)run->start, &unused).size;
    size_t after = take_best(self, by_start, (uintptr_t)run->start + run->size, &unused).size;
    *run = (page_run){run->start - before, before + run->size + after, NULL};
    uint64_t extent = extent_of(*run);
    if (run_of(extent).start != run->start || run_of(extent).size != run->size)
        return false;
    for (uint32_t i = 0; i < KEPT_SLOTS; i++) {
        uint64_t empty = shared_load(&self->slots[i].extent, relaxed);
        if (empty != 0)
            continue;
        uint32_t end = relaxed_load(&self->end);
        while (end <= i && !shared_cas(&self->end, &end, i + 1, relaxed, relaxed)) {
        }
        relaxed_store(&self->slots[i].freed_at, freed_at);
        if (shared_cas(&self->slots[i].extent, &empty, extent, acq_rel, relaxed)) {
            shared_update(fetch_add, &self->bytes, (int64_t)run->size, relaxed);
            return true;
        }
    }
    return false;
}

bool kept_mappings_contain(kept_mappings *self, const void *address)
{
    for (uint32_t i = 0; i < relaxed_load(&self->end); i++) {
        page_run run = run_of(relaxed_load(&self->slots[i].extent));
        if ((uintptr_t)address - (uintptr_t)run.start < run.size)
            return true;
    }
    return false;
}
