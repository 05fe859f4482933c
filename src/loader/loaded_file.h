/* The dynamic symbols of a program or library in memory, read as the loader reads them.
 *
 * dlsym gives only an address, and a program may have replaced it with one that calls dlopen.
 * Nothing here calls the C library, because the first malloc may come from a wrapper of any of its
 * functions. */
#pragma once

#include <link.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
    uintptr_t base; /* what the loader adds to each address in the file */
    const Elf64_Dyn *dynamic;
    Elf64_Sym *symbols;
    const char *strings;
    const uint32_t *gnu_hash;
    const uint32_t *sysv_hash;
    const char *soname;
    uintptr_t tables_end; /* linkers put no code before this address */
} loaded_file;

loaded_file loaded_file_read(const struct dl_phdr_info *info);
loaded_file loaded_file_of(const struct link_map *map);

/* NULL if the address is in another file. */
const Elf64_Phdr *loaded_file_segment(const struct dl_phdr_info *info, uintptr_t address);

/* How many entries `symbols` has. */
uint32_t loaded_file_symbol_count(const loaded_file *file);

/* The file's definition of a name, in any version, or NULL. */
Elf64_Sym *loaded_file_symbol(const loaded_file *file, const char *name);

static inline bool loaded_file_has(const loaded_file *file, const char *name)
{
    return loaded_file_symbol(file, name) != NULL;
}

/* NULL unless that definition is a plain function. */
void *loaded_file_function(const loaded_file *file, const char *name);

bool loaded_file_is(const loaded_file *file, const char *soname);

/* Whether this allocator was linked into the file. */
bool loaded_file_is_ours(const loaded_file *file);

/* As strstr, but only whether. */
bool name_contains(const char *name, const char *part);
