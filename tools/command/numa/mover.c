#include "tools/command/numa/mover.h"

#include <errno.h>
#include <numaif.h>
#include <unistd.h>

#include "arenas/base/numbers.h"
#include "tools/command/numa/page_nodes.h"

/* With whole turns, that is each in order. */
static int node_with_least(const mover *self)
{
    int least = NO_NODE;
    for (int node = 0; node < MAX_NODES; node++)
        if (id_set_has(&self->nodes, (uint32_t)node) &&
            (least == NO_NODE || self->given[node] < self->given[least]))
            least = node;
    return least;
}

/* The call stops at some failures, and calls the rest of a huge page busy once that has moved. So
 * its statuses serve only to tell why a page is not where it should be. */
static page_fate fate_of(int node, int before, int status, int after)
{
    if (before < 0 || after < 0)
        return PAGE_ABSENT;
    if (after == node)
        return before == node ? PAGE_IN_PLACE : PAGE_MOVED;
    if (status == -EACCES)
        return PAGE_SHARED;
    return status == -ENOMEM ? PAGE_NO_ROOM : PAGE_BUSY;
}

/* Returns 0, or an errno value that is about more than these pages. */
static int move_turn(mover *self, size_t count)
{
    int before[MOST_TURN_PAGES];
    int targets[MOST_TURN_PAGES];
    int status[MOST_TURN_PAGES];
    int after[MOST_TURN_PAGES];
    self->node = node_with_least(self);
    int error = page_nodes_ask(self->thread, count, self->pages, before);
    if (error != 0)
        return error;
    bool has_work = false;
    for (size_t i = 0; i < count; i++) {
        targets[i] = self->node;
        status[i] = 0;
        after[i] = before[i];
        has_work |= before[i] >= 0 && before[i] != self->node;
    }
    bool is_full = false;
    if (has_work) {
        bool failed =
            move_pages(self->thread, count, self->pages, targets, status, MPOL_MF_MOVE) < 0;
        is_full = failed && errno == ENOMEM;
        error =
            failed && !is_full ? errno : page_nodes_ask(self->thread, count, self->pages, after);
    }
    for (size_t i = 0; error == 0 && i < count; i++) {
        page_fate fate = fate_of(self->node, before[i], is_full ? -ENOMEM : status[i], after[i]);
        self->bytes[fate] += (uint64_t)getpagesize();
        self->given[self->node] += fate != PAGE_ABSENT ? (uint64_t)getpagesize() : 0;
    }
    return error;
}

void mover_finish(mover *self)
{
    if (self->count != 0 && self->error == 0)
        self->error = move_turn(self, self->count);
    self->count = 0;
}

void mover_add(mover *self, uintptr_t start, size_t size)
{
    size_t page = (size_t)getpagesize();
    for (uintptr_t at = round_down(start, page); at < start + size && self->error == 0;
         at += page) {
        if (self->count == MOST_TURN_PAGES ||
            (self->count != 0 && (uintptr_t)self->pages[0] / TURN_BYTES != at / TURN_BYTES))
            mover_finish(self);
        self->pages[self->count++] = (void *)at;
    }
}
