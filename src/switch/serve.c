#include "src/switch/serve.h"

#include <errno.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

#include "arenas/base/system.h"
#include "src/heap/foreign.h"
#include "src/heap/ownership.h"
#include "src/secret/secret_block.h"
#include "src/secret/secret_index.h"

/* A larger block's headroom is too dear to clear at each step of its growth. */
enum { LARGEST_CLEARED_BYTES = 64 << 10 };

static bool is_direct(other_allocator which)
{
    return serve_is_direct(which) || other_allocator_server(which) != SERVED_BY_MALLOC;
}

void *serve_by_library(other_allocator which, const char *name, _Atomic(void *) *known,
                       const void *block)
{
    if (other_allocator_server(which) != SERVED_BY_LIBRARY || (block != NULL && serve_owns(block)))
        return NULL;
    return other_allocator_function(which, name, known);
}

__attribute__((noinline)) size_t serve_size_slowly(size_t size, size_t alignment,
                                                   other_allocator which)
{
    size_t in_heap = serve_heap_size_for(size, alignment);
    return in_heap == 0 || is_direct(which) ? in_heap : larger(size, 1);
}

void *serve_refuse(int error)
{
    errno = error;
    return NULL;
}

size_t serve_usable_size(other_allocator which, const void *block)
{
    if (block == NULL)
        return 0;
    if (!is_direct(which))
        return BOUND(malloc_usable_size)((void *)block);
    route where = ownership_route((void *)block);
    return likely(where != 0) ? ownership_usable_size(block, where)
                              : foreign_usable_size((void *)block);
}

/* The heap was asked for the rounded size, and CHECK compares a sized free with the exact one. */
static void *with_exact_size(void *block, size_t size)
{
    if (check_is_on() && block != NULL && page_map_route(block) != 0)
        check_mark_live(block, size);
    return block;
}

static void *allocate_in_program(serve_request request)
{
    size_t size = larger(request.size, 1);
    void *block = request.alignment <= BLOCK_ALIGNMENT
                      ? BOUND(malloc)(size)
                      : BOUND(aligned_alloc)(request.alignment, round_up(size, request.alignment));
    if (block == NULL || !request.zeroed)
        return block;
    /* Ours cannot measure the program's blocks. */
    bool can_measure = foreign_code(BOUND(malloc_usable_size));
    return memset(block, 0, can_measure ? BOUND(malloc_usable_size)(block) : size);
}

static void *allocate_in_heap(other_allocator which, size_t size, size_t alignment, bool zeroed)
{
    if (zeroed && size > OWN_PAGES_BYTES)
        return heap_allocate_as(
            (heap_request){.size = size, .alignment = alignment, .kind = LARGE_ZEROED});
    void *block =
        alignment <= BLOCK_ALIGNMENT ? heap_allocate(size) : heap_allocate_aligned(alignment, size);
    if (block == NULL || !zeroed)
        return block;
    return memset(block, 0, serve_usable_size(which, block));
}

/* Every request is rounded first, so that none gets less than nallocx promised, whichever way it
 * takes through the heap. */
void *serve_allocate_as(other_allocator which, serve_request request)
{
    size_t size = serve_heap_size_for(request.size, request.alignment);
    if (size == 0)
        return serve_refuse(ENOMEM);
    if (!is_direct(which))
        return allocate_in_program(request);
    return with_exact_size(allocate_in_heap(which, size, request.alignment, request.zeroed),
                           request.size);
}

void *serve_allocate_slowly(size_t size, other_allocator which)
{
    return serve_allocate_as(which, (serve_request){.size = size});
}

void *serve_allocate_zeroed(other_allocator which, size_t size)
{
    /* The usable size of a small block is known without a lookup. */
    if (size > LARGEST_PLAIN_BYTES || !serve_is_direct(which))
        return serve_allocate_as(which, (serve_request){.size = size, .zeroed = true});
    size = serve_heap_size_for(size, 0);
    void *block = heap_allocate(size);
    return block != NULL ? memset(block, 0, size) : NULL;
}

int serve_allocate_into(other_allocator which, void **result, size_t alignment, size_t size)
{
    if (alignment < sizeof(void *) || !serve_is_alignment(alignment))
        return EINVAL;
    void *block = serve_allocate_aligned(which, size, alignment);
    if (block != NULL)
        *result = block;
    return block != NULL ? 0 : ENOMEM;
}

void *serve_allocate_pages(other_allocator which, size_t size)
{
    size_t page = system_page_size();
    return serve_allocate_aligned(which, size > LARGEST_REQUEST ? size : round_up(size, page),
                                  page);
}

void serve_free_slowly(void *block, other_allocator which)
{
    if (block == NULL)
        return;
    if (is_direct(which))
        heap_free_slowly(block, SIZE_UNKNOWN);
    else
        BOUND(free)(block);
}

size_t serve_resize_in_place(other_allocator which, void *block, size_t size)
{
    /* A usable size need not be a rounded one, and asking for it must change nothing. */
    size_t rounded = size == serve_usable_size(which, block) ? size : serve_heap_size_for(size, 0);
    if (rounded != 0 && is_direct(which) && resize_in_place(block, rounded))
        with_exact_size(block, size);
    return serve_usable_size(which, block);
}

static void *move(other_allocator which, void *block, size_t usable, serve_request request)
{
    /* A secret must not be copied to ordinary memory. */
    void *moved = secret_owns(block) ? serve_refuse(ENOMEM) : serve_allocate_as(which, request);
    if (moved != NULL) {
        memcpy(moved, block, smaller(usable, serve_size_for(which, request.size, 0)));
        serve_free(which, block);
    }
    return moved;
}

/* realloc would keep no alignment. */
static void *resize_by_hand(other_allocator which, void *block, serve_request request, size_t size)
{
    size_t usable = serve_usable_size(which, block);
    bool may_stay = (uintptr_t)block % larger(request.alignment, 1) == 0;
    if (may_stay && size > OWN_PAGES_BYTES)
        usable = serve_resize_in_place(which, block, size);
    bool fits = may_stay && size <= usable;
    void *moved = fits && size > usable / 2 ? NULL : move(which, block, usable, request);
    return moved == NULL && fits ? block : moved;
}

static void *resize(other_allocator which, void *block, serve_request request)
{
    size_t size = serve_size_for(which, request.size, request.alignment);
    if (size == 0)
        return serve_refuse(ENOMEM);
    if (!is_direct(which))
        return request.alignment <= BLOCK_ALIGNMENT ? BOUND(realloc)(block, size)
                                                    : resize_by_hand(which, block, request, size);
    bool is_plain = request.alignment <= BLOCK_ALIGNMENT;
    return with_exact_size(is_plain ? resize_block(block, size)
                                    : resize_by_hand(which, block, request, size),
                           request.size);
}

static __attribute__((noinline)) void *resize_zeroed(other_allocator which, void *block,
                                                     serve_request request)
{
    size_t before = serve_usable_size(which, block);
    /* After a leap, fresh pages need not be touched. */
    if (request.size / 2 >= before && !secret_owns(block))
        return move(which, block, before, request);
    request.zeroed = false;
    char *resized = resize(which, block, request);
    size_t after = serve_usable_size(which, resized);
    /* What a block drops is cleared too. */
    size_t kept = resized == block && before > LARGEST_CLEARED_BYTES
                      ? before
                      : smaller(before, serve_size_for(which, request.size, 0));
    if (after > kept)
        memset(resized + kept, 0, after - kept);
    return resized;
}

__attribute__((noinline)) void *serve_resize_as(other_allocator which, void *block,
                                                serve_request request)
{
    if (block == NULL)
        return serve_allocate_as(which, request);
    return request.zeroed ? resize_zeroed(which, block, request) : resize(which, block, request);
}

bool serve_owns(const void *address)
{
    uint32_t secret = secret_index_get(address);
    if (secret != NEVER_SECRET && secret != ONCE_SECRET)
        return true;
    route where = page_map_route(address);
    if (where == 0)
        return page_map_leaf_of(address) != NULL && page_heaps_look_up(address) != ADDRESS_FOREIGN;
    /* A mapping may start in the middle of a unit, above another allocator's memory. */
    uint32_t id = page_map_descriptor(address);
    return id != 0 &&
           (uintptr_t)address >= (uintptr_t)((const descriptor *)metadata_at(id))->pages.start;
}
