#include "arenas/base/metadata.h"

#include "arenas/base/ledger.h"
#include "arenas/base/numbers.h"
#include "arenas/base/system.h"

FIRST_LARGE_TABLE _Atomic(char *) metadata_segments[SEGMENT_LIMIT];

static bool ensure_segment(uint32_t index)
{
    if (index >= SEGMENT_LIMIT)
        return false;
    /* Acquire and release: the mapping comes before any use of it. */
    char *present = shared_load(&metadata_segments[index], acquire);
    if (present != NULL)
        return true;
    size_t size = (size_t)(index == 0 ? FIRST_SEGMENT_LINES : SEGMENT_LINES) * CACHE_LINE;
    char *segment = system_map_table(size);
    if (segment == NULL)
        return false;
    if (!shared_cas(&metadata_segments[index], &present, segment, acq_rel, acquire))
        system_unmap_unused(segment, size);
    return true;
}

/* A segment is filled from both ends: with records upwards, and with pages downwards. */
static uint32_t allocate(uint32_t lines, bool is_page)
{
    static _Atomic uint64_t room = (uint64_t)FIRST_SEGMENT_LINES << 32 | 1; /* end:32 | first:32 */
    uint64_t seen = shared_load(&room, relaxed);
    for (;;) {
        uint32_t first = (uint32_t)seen;
        uint32_t end = (uint32_t)(seen >> 32);
        if (end - first <= lines) { /* so `end` never comes to the start of its segment */
            first = (uint32_t)round_up(end, SEGMENT_LINES);
            end = first + SEGMENT_LINES;
        }
        uint32_t id = is_page ? end - lines : first;
        if (!ensure_segment(id / SEGMENT_LINES))
            return 0;
        uint64_t left = is_page ? (uint64_t)id << 32 | first : (uint64_t)end << 32 | (id + lines);
        if (shared_cas(&room, &seen, left, relaxed, relaxed))
            return id;
    }
}

uint32_t metadata_allocate(size_t size, size_t resident)
{
    uint32_t id = allocate((uint32_t)(round_up(size, CACHE_LINE) / CACHE_LINE), false);
    if (id == 0)
        return 0;
    ledger_commit_anyway(resident);
    counter_add(&ledger.metadata, resident);
    /* Only the first records, which every process pays for. Later ones may leave a page unused. */
    if (resident == size && id < FIRST_SEGMENT_LINES) {
        char *record = metadata_at(id);
        for (size_t at = 0; at < size;
             at += SMALLEST_PAGE - (uintptr_t)(record + at) % SMALLEST_PAGE)
            metadata_write_first(record + at);
    }
    return id;
}

uint32_t metadata_allocate_pages(uint32_t count)
{
    return allocate(count * (SMALLEST_PAGE / CACHE_LINE), true);
}
