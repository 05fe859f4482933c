#include "src/entry/outside.h"

#include <errno.h>

#include "src/beacon/mailbox.h"
#include "src/heap/background.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "src/report/report.h"
#include "src/report/roots.h"

_Static_assert((int)OPTION_COUNT <= (int)MAILBOX_PURGE, "each option has a slot");

/* It runs as malloc or free returns, so whatever lock their caller holds is still held. */
static int64_t carry_out(uint32_t slot, const char *value)
{
    if (slot == MAILBOX_PURGE)
        return (int64_t)nodalloc_purge();
    if (slot >= OPTION_COUNT)
        return -ENOENT;
    uint64_t format = STATS_OFF;
    if (slot == OPTION_STATS && option_parse(OPTION_STATS, value, &format) == VALUE_GOOD &&
        format != STATS_OFF)
        report_prepare_without_locks();
    uint64_t is_on = 0;
    if (slot == OPTION_BACKGROUND_THREAD &&
        option_parse(OPTION_BACKGROUND_THREAD, value, &is_on) == VALUE_GOOD && is_on != 0 &&
        option_is_obeyed(OPTION_BACKGROUND_THREAD)) {
        settings_put(OPTION_BACKGROUND_THREAD, is_on);
        background_start_soon();
        return 0;
    }
    return nodalloc_set_option(option_table[slot].name, value) == 0 ? 0 : -errno;
}

void outside_start(const topology *layout)
{
    own_roots.layout = layout;
    own_roots.settings = settings_address();
    own_roots.stats_file = setting_path(OPTION_STATS_FILE);
    own_roots.profile_file = setting_path(OPTION_PROFILE_FILE);
    mailbox_open(carry_out);
    /* Release: a reader that finds the roots finds them whole. */
    atomic_store_explicit(&process_beacon.heap, &own_roots, memory_order_release);
}
