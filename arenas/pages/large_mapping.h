/* Large blocks that have a mapping of their own: a kept one if there is any, or else a new one. */
#pragma once

#include "arenas/pages/large_pages.h"

/* What a block of this size gets. */
size_t large_mapping_size(size_t size);

bool large_mapping_take(page_source *source, size_t size, size_t alignment, large_kind kind,
                        page_run *pages);

/* As large_mapping_take, for a block that grows, if a kept mapping can hold all of it. */
bool large_mapping_take_kept(page_source *source, size_t size, page_run *pages);

/* `is_guarded` says that the program could not reach its last page. */
void large_mapping_give(page_source *source, page_run pages, bool is_guarded);

bool large_mapping_resize(page_source *source, page_run *pages, size_t size, bool may_move);
