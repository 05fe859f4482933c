#include "arenas/pages/detached.h"

#include "arenas/base/ledger.h"
#include "arenas/pages/address_space.h"
#include "arenas/pages/commitment.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/mapping.h"
#include "arenas/pages/reserved_growth.h"
#include "arenas/pages/zero_pages.h"

/* How many of the `most` bytes from a chunk on are wholly free chunks, across windows. */
static size_t free_extent(page_heap *self, region *where, const char *start, size_t most)
{
    size_t bytes = 0;
    while (bytes < most && where != NULL &&
           ~region_chunk_bits(where, RUNS_ANY, unit_in_window(start + bytes)) == 0) {
        bytes += CHUNK_BYTES;
        if (unit_in_window(start + bytes) == 0)
            where = page_heap_region(self, start + bytes, false);
    }
    return bytes;
}

static bool detach_at(page_heap *self, char *start, size_t size, size_t *dirty)
{
    char *end = start;
    while (end < start + size) {
        page_run part = page_heap_first_part(self, end, start + size);
        if (part.region == NULL ||
            !region_claim(part.region, unit_in_window(end), units_of(part.size)))
            break;
        end += part.size;
    }
    bool whole = end == start + size;
    *dirty = 0;
    for (page_run part = {0}; start < end; start += part.size) {
        part = page_heap_first_part(self, start, end);
        if (whole)
            *dirty += page_heap_forget(self, part);
        else
            region_release(part.region, unit_in_window(start), units_of(part.size));
    }
    return whole;
}

bool page_heap_detach(page_heap *self, size_t size, size_t alignment, page_run *run, size_t *dirty)
{
    alignment = larger(alignment, CHUNK_BYTES);
    for (region *each = NULL; (each = page_heap_next_with_chunk(self, each)) != NULL;) {
        uintptr_t at =
            (uintptr_t)each->base + bytes_of(relaxed_load(&each->first_word) * WORD_UNITS);
        uintptr_t end =
            (uintptr_t)each->base + bytes_of(relaxed_load(&each->end_word) * WORD_UNITS);
        while ((at = round_up(at, alignment)) < end) {
            size_t found = free_extent(self, each, (char *)at, size);
            if (found == size && detach_at(self, (char *)at, size, dirty)) {
                *run = (page_run){(char *)at, size, NULL};
                return true;
            }
            at += found % size + CHUNK_BYTES;
        }
    }
    return false;
}

/* Takes detached chunks into use, or gives them up if the memory limit refuses. */
static bool occupy_chunks(page_source *source, page_run chunks, size_t dirty)
{
    idle_count(source, -(int64_t)dirty);
    /* The block may be unmapped in the end, which takes all of it off the ledger. */
    commitment_book(source->heap);
    if (ledger_commit(chunks.size - dirty))
        return true;
    if (dirty == 0 && page_heap_attach(source->heap, chunks, CHUNKS_CLEAN))
        return false;
    /* Which of them are dirty is no longer known. */
    if (system_unmap(chunks.start, chunks.size))
        ledger_purge(dirty);
    return false;
}

/* A search comes up empty after a growth only if other threads took the pages. */
static bool take(page_source *source, size_t size, size_t alignment, bool zeroed, bool needs_pool,
                 page_run *pages)
{
    size = round_up(larger(size, 1), CHUNK_BYTES);
    size_t dirty = 0;
    while (!page_heap_detach(source->heap, size, alignment, pages, &dirty)) {
        size_t growth = size + excess(alignment, CHUNK_BYTES);
        if (!(needs_pool ? reserved_grow(source->heap, growth, true)
                         : page_heap_grow(source->heap, growth, false)))
            return false;
        needs_pool = false; /* small pages make up the rest */
    }
    if (!occupy_chunks(source, *pages, dirty))
        return false;
    if (zeroed && dirty != 0)
        zero_pages_clear(pages->start, size);
    return true;
}

bool detached_take(page_source *source, size_t size, size_t alignment, bool zeroed, page_run *pages)
{
    return take(source, size, alignment, zeroed, false, pages);
}

bool detached_take_reserved(page_source *source, size_t size, size_t alignment, bool zeroed,
                            page_run *pages)
{
    return ledger_has_room(size) && take(source, size, alignment, zeroed, true, pages);
}

static bool is_whole_chunks(page_run pages)
{
    return ((uintptr_t)pages.start | pages.size) % CHUNK_BYTES == 0;
}

bool detached_give(page_source *source, page_run pages)
{
    if (!is_whole_chunks(pages) || !page_heap_attach(source->heap, pages, CHUNKS_USED))
        return false;
    idle_count(source, (int64_t)pages.size);
    return true;
}

/* It takes the free chunks behind it, or gives the heap its last ones. */
bool detached_resize(page_source *source, page_run *pages, size_t size)
{
    if (!is_whole_chunks(*pages))
        return false;
    size = round_up(larger(size, 1), CHUNK_BYTES);
    page_run more = {pages->start + pages->size, excess(size, pages->size), NULL};
    size_t dirty = 0;
    if (more.size != 0 && (more.size > page_heaps_mapped() ||
                           !detach_at(source->heap, more.start, more.size, &dirty) ||
                           !occupy_chunks(source, more, dirty)))
        return false;
    if (size < pages->size && !detached_give(source, page_run_part(*pages, size, pages->size)))
        mapping_destroy(page_run_part(*pages, size, pages->size));
    pages->size = size;
    return true;
}
