/* Where another process starts when it reads this one.
 *
 * An ELF note leads to the beacon. A note is part of the loaded image, so it can be found in a
 * stripped or statically linked program, and after the library's file is gone.
 *
 * The note and the members up to `committed` are the same in every release. The rest, and all that
 * it points to, may change with the version. */
#pragma once

#include <stdint.h>

#define BEACON_NOTE_NAME "nodalloc"
#define BEACON_NOTE_TYPE 1 /* its 8 bytes are the distance from themselves to the beacon */
#define BEACON_MAGIC UINT64_C(0x636f6c6c61646f6e)

enum { BEACON_VERSION_BYTES = 24 };

typedef struct {
    uint64_t magic;
    char version[BEACON_VERSION_BYTES]; /* see version.h */
    uint64_t extended;                  /* 0 in the baseline */
    const void *committed;    /* the ledger's count: of several copies, it shows the one in use */
    const void *_Atomic heap; /* what statistics are read from; NULL until start-up */
    const void *profile;      /* the heap profiler's tables, or NULL */
    const void *mailbox;      /* for requests; NULL until start-up */
    _Atomic uint8_t bell;     /* set from outside when the mailbox has something new */
} beacon;

extern beacon process_beacon __attribute__((visibility("hidden")));
