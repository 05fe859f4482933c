/* As in the paper, each large block is mapped and unmapped. */
#include "arenas/pages/large_pages.h"

#include <string.h>

#include "arenas/base/system.h"
#include "arenas/pages/mapping.h"

/* At least a unit, so that no two blocks start in the same one. */
size_t large_pages_size(size_t size, bool mapped)
{
    (void)mapped;
    return round_up(larger(size, UNIT_BYTES), system_page_size());
}

bool large_pages_take(page_source *source, size_t size, size_t alignment, large_kind kind,
                      page_run *pages)
{
    (void)source;
    (void)kind;
    return mapping_create(NULL, large_usable_size(size), alignment, 1, pages);
}

void large_pages_give(page_source *source, page_run pages, bool is_guarded)
{
    (void)source;
    (void)is_guarded;
    mapping_destroy(pages);
}

bool large_pages_resize(page_source *source, page_run *pages, size_t size, bool may_move)
{
    (void)source;
    size_t exact = large_usable_size(size);
    size_t roomy =
        size > pages->size ? large_usable_size(large_with_headroom(size, pages->size)) : exact;
    return roomy == pages->size || mapping_resize(pages, roomy, may_move) ||
           (exact != roomy && mapping_resize(pages, exact, may_move));
}

void large_pages_move(page_source *source, char *to, char *from, size_t size, page_run old)
{
    (void)source;
    (void)old;
    memcpy(to, from, size);
}

size_t large_pages_guard(size_t size)
{
    (void)size;
    return 0;
}

bool large_pages_would_be_huge(page_source *source, size_t size, large_kind kind)
{
    (void)source;
    (void)size;
    (void)kind;
    return false;
}

bool large_pages_are_detached(page_run pages)
{
    (void)pages;
    return false;
}
