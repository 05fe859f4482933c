#include "src/loader/loaded_file.h"

#include <stddef.h>

/* The ELF format fixes these. */
enum { GNU_HASH_SEED = 5381, GNU_HASH_FACTOR = 33, FILTER_BITS = 64 };

typedef struct {
    uint32_t bucket_count;
    uint32_t first_symbol;
    uint32_t filter_words;
    uint32_t filter_shift;
    uint64_t filter[]; /* the buckets follow, and then a hash for each symbol */
} gnu_hash_table;

/* A fully static program has none. */
extern Elf64_Dyn _DYNAMIC[] __attribute__((weak, visibility("hidden")));

/* What follows `start` in `name`, or NULL if it starts otherwise. */
static const char *after(const char *name, const char *start)
{
    for (; *start != '\0'; name++, start++) {
        if (*name != *start)
            return NULL;
    }
    return name;
}

static bool is_same_name(const char *name, const char *other)
{
    const char *rest = after(name, other);
    return rest != NULL && *rest == '\0';
}

bool name_contains(const char *name, const char *part)
{
    while (*name != '\0' && after(name, part) == NULL)
        name++;
    return *name != '\0';
}

const Elf64_Phdr *loaded_file_segment(const struct dl_phdr_info *info, uintptr_t address)
{
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        const Elf64_Phdr *segment = &info->dlpi_phdr[i];
        if (segment->p_type == PT_LOAD &&
            address - info->dlpi_addr - segment->p_vaddr < segment->p_memsz)
            return segment;
    }
    return NULL;
}

static uintptr_t distance(uintptr_t from, uintptr_t to)
{
    return from < to ? to - from : from - to;
}

/* The loader has added the base to the entry, unless it is read-only as in the vDSO. The table lies
 * in the same file as the entry, so the nearer address is the true one. But under Valgrind a base
 * may be smaller than the file, so one that lies between the base and the entry is true as it is.
 */
static void *table_of(const loaded_file *file, const Elf64_Dyn *entry)
{
    uintptr_t as_it_is = entry->d_un.d_ptr;
    if (as_it_is >= file->base && as_it_is <= (uintptr_t)entry)
        return (void *)as_it_is;
    uintptr_t moved = file->base + as_it_is;
    bool is_moved = distance(moved, (uintptr_t)entry) < distance(as_it_is, (uintptr_t)entry);
    return (void *)(is_moved ? moved : as_it_is);
}

static loaded_file read_tables(uintptr_t base, const Elf64_Dyn *dynamic)
{
    loaded_file file = {.base = base, .dynamic = dynamic};
    const Elf64_Dyn *soname = NULL;
    for (const Elf64_Dyn *entry = dynamic; entry != NULL && entry->d_tag != DT_NULL; entry++) {
        if (entry->d_tag == DT_SYMTAB)
            file.symbols = table_of(&file, entry);
        else if (entry->d_tag == DT_STRTAB)
            file.strings = table_of(&file, entry);
        else if (entry->d_tag == DT_GNU_HASH)
            file.gnu_hash = table_of(&file, entry);
        else if (entry->d_tag == DT_HASH)
            file.sysv_hash = table_of(&file, entry);
        else if (entry->d_tag == DT_SONAME)
            soname = entry;
        else if (entry->d_tag == DT_JMPREL)
            file.tables_end += (uintptr_t)table_of(&file, entry);
        else if (entry->d_tag == DT_PLTRELSZ)
            file.tables_end += entry->d_un.d_val;
    }
    file.soname = soname != NULL && file.strings != NULL ? file.strings + soname->d_un.d_val : "";
    return file;
}

loaded_file loaded_file_read(const struct dl_phdr_info *info)
{
    const Elf64_Dyn *dynamic = NULL;
    for (size_t i = 0; i < info->dlpi_phnum; i++) {
        if (info->dlpi_phdr[i].p_type == PT_DYNAMIC)
            dynamic = (const Elf64_Dyn *)(info->dlpi_addr + info->dlpi_phdr[i].p_vaddr);
    }
    return read_tables(info->dlpi_addr, dynamic);
}

loaded_file loaded_file_of(const struct link_map *map)
{
    return read_tables(map->l_addr, map->l_ld);
}

static bool defines(const loaded_file *file, uint32_t index, const char *name)
{
    const Elf64_Sym *symbol = &file->symbols[index];
    return symbol->st_shndx != SHN_UNDEF && is_same_name(file->strings + symbol->st_name, name);
}

static const uint32_t *buckets_of(const gnu_hash_table *table)
{
    return (const void *)(table->filter + table->filter_words);
}

static Elf64_Sym *find_by_gnu_hash(const loaded_file *file, const char *name)
{
    const gnu_hash_table *table = (const void *)file->gnu_hash;
    if (table->bucket_count == 0)
        return NULL;
    const uint32_t *buckets = buckets_of(table);
    const uint32_t *hashes = buckets + table->bucket_count;
    uint32_t hash = GNU_HASH_SEED;
    for (const char *letter = name; *letter != '\0'; letter++)
        hash = hash * GNU_HASH_FACTOR + (unsigned char)*letter;

    /* The loader has read the filter's pages already, and may have read no others. */
    uint64_t word = table->filter[hash / FILTER_BITS & (table->filter_words - 1)];
    if ((word >> hash % FILTER_BITS & 1) == 0 ||
        (word >> (hash >> table->filter_shift) % FILTER_BITS & 1) == 0)
        return NULL;

    /* The low bit of a stored hash marks the last symbol of its bucket. */
    for (uint32_t index = buckets[hash % table->bucket_count]; index != 0; index++) {
        uint32_t stored = hashes[index - table->first_symbol];
        if ((stored | 1) == (hash | 1) && defines(file, index, name))
            return &file->symbols[index];
        if ((stored & 1) != 0)
            break;
    }
    return NULL;
}

uint32_t loaded_file_symbol_count(const loaded_file *file)
{
    if (file->gnu_hash == NULL)
        return file->sysv_hash != NULL ? file->sysv_hash[1] : 0;
    const gnu_hash_table *table = (const void *)file->gnu_hash;
    const uint32_t *buckets = buckets_of(table);
    uint32_t last = 0;
    for (uint32_t i = 0; i < table->bucket_count; i++)
        last = buckets[i] > last ? buckets[i] : last;
    if (last == 0)
        return table->first_symbol;
    while ((buckets[table->bucket_count + last - table->first_symbol] & 1) == 0)
        last++;
    return last + 1;
}

Elf64_Sym *loaded_file_symbol(const loaded_file *file, const char *name)
{
    if (file->gnu_hash != NULL)
        return find_by_gnu_hash(file, name);
    /* Few files have only the older table, so it serves just to count the symbols. */
    uint32_t count = loaded_file_symbol_count(file);
    for (uint32_t index = 0; index < count; index++) {
        if (defines(file, index, name))
            return &file->symbols[index];
    }
    return NULL;
}

void *loaded_file_function(const loaded_file *file, const char *name)
{
    const Elf64_Sym *symbol = loaded_file_symbol(file, name);
    if (symbol == NULL || ELF64_ST_TYPE(symbol->st_info) != STT_FUNC)
        return NULL;
    return (void *)(file->base + symbol->st_value);
}

bool loaded_file_is(const loaded_file *file, const char *soname)
{
    return is_same_name(file->soname, soname);
}

bool loaded_file_is_ours(const loaded_file *file)
{
    return file->dynamic != NULL && file->dynamic == _DYNAMIC;
}
