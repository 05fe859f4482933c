/* Requests from another process: a slot for each option, and one for a purge.
 *
 * The sender can only copy bytes in, with no atomic operation. So a letter carries a seal, which is
 * a hash of the rest, and one that is half written is ignored. The sender rings the beacon's bell
 * last. Whichever thread first hears it serves every letter that has not been taken. A new letter
 * replaces one that still waits, and of two for one slot the later has the last word. */
#pragma once

#include <stddef.h>

#include "arenas/base/atomics.h"
#include "arenas/base/numbers.h"
#include "src/beacon/beacon.h"

enum {
    MAILBOX_PURGE = 31, /* the slots below it go by option_id */
    MAILBOX_SLOTS,
    LETTER_VALUE_BYTES = 32, /* any 64-bit number with its unit */
};

typedef struct {
    char value[LETTER_VALUE_BYTES]; /* as nodalloc_set_option takes it */
    uint64_t nonce;                 /* tells it from an earlier letter with the same value */
    uint64_t seal;
} letter;

enum { LETTER_WORDS = sizeof(letter) / sizeof(uint64_t) };

typedef struct {
    _Atomic uint64_t words[LETTER_WORDS];
    _Atomic uint64_t taken, answered; /* the seals of the last letters that were */
    _Atomic int64_t answer;           /* the bytes purged, or minus an errno value */
} mailbox_slot;

/* FNV-1a. It is never 0, which is what an empty slot has. */
static inline uint64_t letter_seal(const letter *self)
{
    uint64_t hash = 0xcbf29ce484222325;
    for (size_t i = 0; i < offsetof(letter, seal); i++)
        hash = (hash ^ ((const unsigned char *)self)[i]) * 0x100000001b3;
    return hash | 1;
}

typedef int64_t mailbox_handler(uint32_t slot, const char *value);

/* Called once, at start-up. */
void mailbox_open(mailbox_handler *handler);

static inline bool mailbox_has_mail(void)
{
    return unlikely(relaxed_load(&process_beacon.bell) != 0);
}

/* For a thread that is not inside a slow path. Keeps errno. */
void mailbox_serve(void);
