#include "src/beacon/beacon.h"

#include "arenas/base/build.h"
#include "arenas/base/ledger.h"
#include "src/beacon/version.h"

/* Used: the compiler sees neither the note's reference nor the readers. */
__attribute__((used)) beacon process_beacon = {
    .magic = BEACON_MAGIC,
    .version = BEACON_VERSION,
    .extended = EXTENDED,
    .committed = &ledger.committed,
};

_Static_assert(sizeof BEACON_VERSION <= BEACON_VERSION_BYTES, "the version has its terminator");
_Static_assert(BEACON_NOTE_TYPE == 1, "the note below spells it out");

/* In assembly, because C has no constant for a distance, and an address would need a relocation. */
__asm__(".pushsection .note.nodalloc, \"a\", %note\n"
        ".balign 4\n"
        ".long 2f - 1f, 8, 1\n" /* the sizes of the name and the contents, and the type */
        "1: .asciz \"" BEACON_NOTE_NAME "\"\n"
        "2: .balign 4\n"
        ".quad process_beacon - .\n"
        ".popsection");
