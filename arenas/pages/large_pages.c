/* A run of the page heap, or for a very large or growing block a mapping of its own. */
#include "arenas/pages/large_pages.h"

#include "arenas/base/ledger.h"
#include "arenas/base/locking.h"
#include "arenas/pages/detached.h"
#include "arenas/pages/idle.h"
#include "arenas/pages/large_mapping.h"
#include "arenas/pages/purge.h"
#include "arenas/pages/reserved_growth.h"
#include "arenas/pages/zero_pages.h"

enum {
    /* From here a growing block is better remapped than copied: the copy would take a millisecond.
     */
    REMAP_BYTES = 2 * CHUNK_BYTES,
    /* The last huge page of a block is half unused. So only a few blocks get them early. */
    MOST_EARLY_HUGE_BLOCKS = 16,
    LATE_HUGE_BYTES = 8 * CHUNK_BYTES,
    MOST_REMAPPED_BLOCKS = 128, /* each takes one of the process's mappings */
};

static bool has_no_mappings(void)
{
    return relaxed_load(&policy.no_mappings);
}

bool large_pages_are_detached(page_run pages)
{
    return pages.region == NULL && (has_no_mappings() || reserved_within(pages.start, pages.size));
}

static size_t run_size(size_t size)
{
    return round_up(larger(size, 1), UNIT_BYTES);
}

static bool fits_page_heap(size_t size, size_t alignment)
{
    return size < LONGEST_RUN_BYTES && alignment <= CHUNK_BYTES;
}

size_t large_pages_size(size_t size, bool mapped)
{
    return !mapped && fits_page_heap(size, 1) ? run_size(size) : large_mapping_size(size);
}

size_t large_pages_guard(size_t size)
{
    return size >= LONGEST_RUN_BYTES && !has_no_mappings() ? system_page_size() : 0;
}

/* A novel run gives up the pages that a mapping of glibc's would not hold, unless the user or the
 * program has asked for free pages to stay. */
static bool stands_for_mapping(page_source *source, page_run pages)
{
    return pages.region != NULL && page_source_is_novel(source, pages.size) &&
           purging_is_automatic() && relaxed_load(&policy.kept_bytes) < pages.size &&
           system_page_size() <= UNIT_BYTES && !in_hooked_call;
}

/* The block may stay, and stay mostly unwritten. Dirty pages in it would count as live, where no
 * purge could reach them. */
static void discard_inherited(page_source *source, page_run pages, page_request *request)
{
    if (request->dirty_bytes != 0 && stands_for_mapping(source, pages) &&
        purge_pages(&(sweep){0}, page_run_part(pages, 0, request->dirty_bytes))) {
        request->dirty_bytes = 0;
        huge_pages_for_sparse(source->heap, pages);
        huge_pages_for_run(source->heap, pages, 0, 0);
    }
}

void large_pages_move(page_source *source, char *to, char *from, size_t size, page_run old)
{
    /* Secrets must be wiped before their pages go. */
    bool discards = stands_for_mapping(source, old) && !heap_is_secret();
    for (size_t done = 0, part = 0; done < size; done += part) {
        part = smaller(size - done, CHUNK_BYTES - (uintptr_t)(from + done) % CHUNK_BYTES);
        zero_pages_copy(to + done, from + done, part);
        if (discards && part == CHUNK_BYTES)
            purge_pages(&(sweep){0}, (page_run){from + done, part, old.region});
    }
}

static bool take_run(page_source *source, size_t size, size_t alignment, large_kind kind,
                     page_run *pages)
{
    page_request request = {.size = run_size(size), .alignment = alignment};
    request.block_bytes = kind == LARGE_PLAIN && size > SMALLEST_PAGE ? size : 0;
    request.is_novel = page_source_is_novel(source, request.size);
    bool starts_afresh = request.is_novel && kind < LARGE_GROWING &&
                         !page_source_is_dense(source, request.block_bytes, request.size);
    if (!page_source_take_dirty(source, &request, pages) &&
        !page_source_take_any(source, &request, pages))
        return false;
    if (starts_afresh)
        discard_inherited(source, *pages, &request);
    if (kind == LARGE_ZEROED)
        zero_pages_clear(pages->start, request.dirty_bytes);
    return true;
}

static bool earns_huge_pages(size_t size, large_kind kind)
{
    bool few = relaxed_load(&ledger.mapped_blocks) < MOST_EARLY_HUGE_BLOCKS;
    return kind == LARGE_FILLING && size >= (few ? CHUNK_BYTES : LATE_HUGE_BYTES);
}

bool large_pages_would_be_huge(page_source *source, size_t size, large_kind kind)
{
    return (size >= LONGEST_RUN_BYTES || (size >= CHUNK_BYTES && kind >= LARGE_GROWING)) &&
           huge_pages_suit_mapping(
               source->heap, earns_huge_pages(size, kind) ||
                                 (kind == LARGE_PLAIN && page_source_is_dense(source, size, size)));
}

static bool better_mapped(size_t size, large_kind kind)
{
    return kind >= LARGE_GROWING && (size >= REMAP_BYTES || earns_huge_pages(size, kind)) &&
           !has_no_mappings() && !reserved_may_serve() &&
           relaxed_load(&ledger.mapped_blocks) < MOST_REMAPPED_BLOCKS;
}

bool large_pages_take(page_source *source, size_t size, size_t alignment, large_kind kind,
                      page_run *pages)
{
    if (kind == LARGE_FILLING && !earns_huge_pages(size, kind))
        kind = LARGE_GROWING;
    if (!fits_page_heap(size, alignment) && reserved_is_chosen() &&
        detached_take_reserved(source, size, alignment, kind == LARGE_ZEROED, pages))
        return true;
    if (!fits_page_heap(size, alignment))
        return has_no_mappings()
                   ? detached_take(source, size, alignment, kind == LARGE_ZEROED, pages)
                   : large_mapping_take(source, size, alignment, kind, pages);
    if (!better_mapped(size, kind))
        return take_run(source, size, alignment, kind, pages);
    /* Resident pages cost less than a new mapping's, even if the block must be copied again. */
    return large_mapping_take_kept(source, size, pages) ||
           page_source_take_dirty(source, &(page_request){.size = run_size(size)}, pages) ||
           large_mapping_take(source, size, alignment, kind, pages);
}

static void give_run(page_source *source, page_run pages, size_t block_bytes)
{
    page_source_note_freed(source, block_bytes);
    if (policy_is_past_threshold(block_bytes))
        page_source_give_purged(source, pages, 0);
    else
        page_source_restock(source, pages);
}

void large_pages_give(page_source *source, page_run pages, bool is_guarded)
{
    if (pages.region != NULL) {
        give_run(source, pages, pages.size);
    } else if (!large_pages_are_detached(pages) || !detached_give(source, pages)) {
        page_source_note_freed(source, pages.size);
        large_mapping_give(source, pages, is_guarded);
    }
}

bool large_pages_resize(page_source *source, page_run *pages, size_t size, bool may_move)
{
    if (pages->region == NULL)
        return large_pages_are_detached(*pages)
                   ? detached_resize(source, pages, size)
                   : large_mapping_resize(source, pages, size, may_move);
    if (size >= LONGEST_RUN_BYTES)
        return false;
    size = run_size(size);
    if (size > pages->size)
        return page_source_extend(source, pages, size);
    if (size < pages->size)
        give_run(source, page_run_part(*pages, size, pages->size), pages->size);
    pages->size = size;
    return true;
}
