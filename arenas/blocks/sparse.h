/* Purges the free pages of superblocks that have live blocks, so that a survivor pins a page or
 * two.
 *
 * A sweep finds them through the page map, in chunks that a flush has marked. It takes all of one's
 * free blocks, discards the pages that they cover, and gives them back as a flush would. */
#pragma once

#include "arenas/blocks/descriptor.h"
#include "arenas/pages/purge.h"

/* For sweep.purge_superblocks. */
void sparse_purge_chunk(sweep *self, region *where, uint32_t unit);

/* For sweep.mend. A chunk that has filled up again becomes a huge page. */
void sparse_mend_chunk(sweep *self, region *where, uint32_t unit);

/* The last step of a flush, which superblock.c lends: adds `amount` to the anchor.
 * Returns the count of free blocks that it left. */
uint32_t superblock_offer(descriptor *superblock, uint32_t amount);
