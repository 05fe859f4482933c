/* The machine as hwloc sees it. hwloc is loaded for the call, and unloaded again. */
#pragma once

#include "topology/base/machine.h"

typedef enum {
    LAYOUT_NONE,
    LAYOUT_CHOSEN, /* a machine of the user's choosing */
    LAYOUT_SAVED,  /* a file that is said to describe this machine */
} hwloc_layout;

/* What the environment tells hwloc to describe. */
hwloc_layout hwloc_layout_given(char *const *environment);

/* Tells apart the machines that a user may choose. 0 unless the layout is LAYOUT_CHOSEN. */
uint32_t hwloc_layout_stamp(char *const *environment);

enum { MAX_HWLOC_SETTINGS = 64 }; /* more HWLOC_ variables than hwloc has */

/* The environment that hwloc is to see. */
void hwloc_choose_settings(char *settings[MAX_HWLOC_SETTINGS], char *const *environment);

/* NULL if hwloc cannot be loaded, is of another major version, or fails. */
machine *hwloc_read_machine(char *const *environment, bool with_l3);
