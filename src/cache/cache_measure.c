/* What statistics read of a cache. The command runs it on copies from another process, which
 * may have the baseline's classes. So the caller gives their shapes. */
#include "src/cache/bin.h"

uint64_t cache_measure_bin(cache *self, const class_shape *shapes, size_t index)
{
    /* The top and the slots may be of different arrays. */
    uint32_t count = bin_count(self, index);
    return count <= bin_capacity(self, index) ? (uint64_t)count * shapes[bin_class(index)].size : 0;
}

void cache_measure(cache *self, const class_shape *shapes, uint64_t *blocks, uint64_t *arrays)
{
    *blocks += relaxed_load(&self->shedding.queued_bytes);
    for (size_t index = 1; index < BIN_LIMIT; index++) {
        uint32_t array = relaxed_load(&self->bins[index].array_bytes);
        *arrays += array;
        if (array != 0)
            *blocks += cache_measure_bin(self, shapes, index);
    }
}
