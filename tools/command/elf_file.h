/* What an ELF file says about whether, and whose, malloc can be replaced. It runs none of it. */
#pragma once

#include <stdbool.h>

typedef struct {
    bool is_elf;
    bool native;         /* for this processor and word size; if not, the rest is false */
    bool dynamic;        /* the dynamic loader starts it, or it is that loader */
    bool musl;           /* and that loader is musl's */
    bool defines_malloc; /* even if only for its own use */
    bool needs_mimalloc;
    const char *sanitizer; /* the name of the one that it was built with, or NULL */
} elf_facts;

/* All false for a file that cannot be read. A damaged file is safe to give. */
elf_facts elf_inspect(const char *path);
