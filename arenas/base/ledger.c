#include "arenas/base/ledger.h"

#include "arenas/base/policy.h"

memory_ledger ledger;
heap_policy policy = {
    .huge_pages = HUGE_AUTO, .purge_delay = DELAY_AUTO, .most_kept_bytes = KEEP_ALL};

static void raise_peak(uint64_t committed)
{
    uint64_t peak = relaxed_load(&ledger.peak_committed);
    while (peak < committed &&
           !shared_cas(&ledger.peak_committed, &peak, committed, relaxed, relaxed)) {
    }
}

static bool within_limit(uint64_t committed)
{
    uint64_t limit = relaxed_load(&policy.memory_limit);
    return limit == 0 || committed <= limit;
}

bool ledger_has_room(size_t bytes)
{
    return bytes == 0 || within_limit(relaxed_load(&ledger.committed) + bytes);
}

bool ledger_reserve(size_t bytes)
{
    uint64_t committed = relaxed_load(&ledger.committed);
    do {
        if (!within_limit(committed + bytes))
            return false;
    } while (!shared_cas(&ledger.committed, &committed, committed + bytes, relaxed, relaxed));
    return true;
}

void ledger_note_peak(void)
{
    raise_peak(relaxed_load(&ledger.committed));
}

bool ledger_commit(size_t bytes)
{
    if (!ledger_reserve(bytes))
        return false;
    ledger_note_peak();
    return true;
}

void ledger_commit_anyway(size_t bytes)
{
    raise_peak(shared_update(fetch_add, &ledger.committed, bytes, relaxed) + bytes);
}

void ledger_uncommit(size_t bytes)
{
    counter_subtract(&ledger.committed, bytes);
}

void ledger_purge(size_t bytes)
{
    ledger_uncommit(bytes);
    counter_add(&ledger.purged, bytes);
}
