/* Fresh huge pages for dense blocks. An arena claims whole chunks, and what a block leaves of the
 * last is its *reserve*, for the next dense blocks. Any other block would be made wholly resident.
 */
#pragma once

#include "arenas/pages/page_source.h"

/* Cuts the run from the reserve, which is renewed if need be. False if small pages must serve. */
bool reserve_take(page_source *self, page_request *request, page_run *run);

/* The reserve becomes idle memory if it was last used before `used_by`, or if most of what was cut
 * from it has been freed. */
void reserve_drop(page_source *self, uint64_t used_by);
