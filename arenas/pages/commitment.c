#include "arenas/pages/commitment.h"

#include "arenas/base/ledger.h"
#include "arenas/base/policy.h"
#include "arenas/pages/address_space.h"

/* Small beside the holes that may stay in a heap, which are a fifth of the count. */
enum { DRIFT_DIVISOR = 32 };

static bool books_at_once(const page_heap *heap)
{
    return heap->node == NO_NODE || relaxed_load(&policy.memory_limit) != 0;
}

/* An amount is in both places for a moment rather than in neither, or the ledger's count could fall
 * below zero. Threads that book one rise twice leave the heap owing it back. */
void commitment_book(page_heap *heap)
{
    _Atomic int64_t *unbooked = &heap->retention.unbooked;
    int64_t bytes = shared_load(unbooked, relaxed);
    while (bytes < 0 && !shared_cas(unbooked, &bytes, 0, acquire, relaxed)) {
    }
    if (bytes < 0) {
        ledger_uncommit((size_t)-bytes);
    } else if (bytes > 0) {
        ledger_commit_anyway((size_t)bytes);
        /* Release, and acquire above: the ledger rises before it falls by the same bytes. */
        shared_update(fetch_sub, unbooked, bytes, release);
    }
}

void commitments_book_all(void)
{
    for (page_heap *heap = &boot_heap; heap != NULL; heap = page_heap_after(heap))
        commitment_book(heap);
}

static void change(page_heap *heap, int64_t bytes)
{
    bytes += shared_update(fetch_add, &heap->retention.unbooked, bytes, relaxed);
    size_t all = smaller(relaxed_load(&ledger.committed), page_heaps_mapped());
    if ((size_t)(bytes < 0 ? -bytes : bytes) > page_heap_share(heap, all / DRIFT_DIVISOR))
        commitment_book(heap);
}

bool commitment_take(page_heap *heap, size_t bytes)
{
    if (books_at_once(heap))
        return ledger_commit(bytes);
    change(heap, (int64_t)bytes);
    return true;
}

void commitment_take_anyway(page_heap *heap, size_t bytes)
{
    if (books_at_once(heap))
        ledger_commit_anyway(bytes);
    else
        change(heap, (int64_t)bytes);
}

void commitment_cancel(page_heap *heap, size_t bytes)
{
    if (books_at_once(heap))
        ledger_uncommit(bytes);
    else
        change(heap, -(int64_t)bytes);
}

void commitment_purge(page_heap *heap, size_t bytes)
{
    if (bytes == 0)
        return;
    counter_add(&heap->retention.swept, bytes);
    commitment_cancel(heap, bytes);
}
