#include "src/migration.h"

#include "src/settings.h"
#include "src/thread.h"

/* A thread moves after so much work away from its arena, or so much time. It needs more of either
 * if it has moved twice within SETTLING_MS. */
enum {
    WORK_TO_MOVE = 128,
    WORK_TO_MOVE_AGAIN = 2048,
    MS_TO_MOVE = 8,
    MS_TO_MOVE_AGAIN = 50,
    SETTLING_MS = 100,
};

/* Within a node a move gains no locality. It only parts threads that share an arena. */
static bool move_is_optional(cache *own, arena *here)
{
    return !own->arena->named && own->arena->pages.heap == here->pages.heap &&
           setting(OPTION_ARENAS) == option_table[OPTION_ARENAS].default_value;
}

uint32_t migration_follow_cpu(cache *own, uint32_t work, uint32_t latest, uint64_t now)
{
    whereabouts *self = &own->whereabouts;
    arena *here = thread_arena_now();
    if (here == own->arena || here == &boot_arena) {
        self->work_away = 0;
        return UINT32_MAX;
    }
    if (self->work_away == 0) {
        self->away_since = now;
        work = latest;
    }
    self->work_away = (uint32_t)smaller((size_t)self->work_away + work, INT32_MAX);

    bool again = self->moved_before != 0 && now < self->moved_before + SETTLING_MS;
    uint64_t away = now - self->away_since;
    uint32_t work_left =
        (uint32_t)excess(again ? WORK_TO_MOVE_AGAIN : WORK_TO_MOVE, self->work_away);
    if (own->arena != &boot_arena) {
        if (!move_is_optional(own, here)) {
            if (work_left != 0 && away < MS_TO_MOVE_AGAIN)
                return work_left;
        } else if (relaxed_load(&own->arena->pool.threads) <= 1 ||
                   away < (again ? MS_TO_MOVE_AGAIN : MS_TO_MOVE)) {
            return UINT32_MAX;
        }
    }
    thread_move(own, here);
    *self = (whereabouts){.moved_at = now, .moved_before = self->moved_at};
    return UINT32_MAX;
}
