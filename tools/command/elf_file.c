#include "tools/command/elf_file.h"

#include <elf.h>
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* This program's own header, from the linker. */
extern const Elf64_Ehdr __ehdr_start;

typedef struct {
    const char *bytes;
    size_t size;
} extent;

/* Empty unless all of it lies inside `whole`. */
static extent part_of(extent whole, uint64_t offset, uint64_t size)
{
    if (offset > whole.size || size > whole.size - offset)
        return (extent){whole.bytes, 0};
    return (extent){whole.bytes + offset, size};
}

/* Copies an entry out, since a file may put its tables at any alignment. */
static bool read_entry(extent table, size_t index, void *entry, size_t size)
{
    if (index >= table.size / size)
        return false;
    memcpy(entry, table.bytes + index * size, size);
    return true;
}

static bool table_has(extent symbols, extent names, const char *name, bool only_defined)
{
    size_t size = strlen(name) + 1;
    Elf64_Sym symbol;
    for (size_t i = 0; read_entry(symbols, i, &symbol, sizeof symbol); i++) {
        extent spelling = part_of(names, symbol.st_name, size);
        if ((symbol.st_shndx != SHN_UNDEF || !only_defined) && spelling.size == size &&
            memcmp(spelling.bytes, name, size) == 0)
            return true;
    }
    return false;
}

static bool has_symbol(extent file, const Elf64_Ehdr *header, const char *name, bool only_defined)
{
    Elf64_Shdr symbols;
    Elf64_Shdr names;
    extent sections = part_of(file, header->e_shoff, header->e_shnum * sizeof symbols);
    for (size_t i = 0; read_entry(sections, i, &symbols, sizeof symbols); i++) {
        if ((symbols.sh_type == SHT_DYNSYM || symbols.sh_type == SHT_SYMTAB) &&
            read_entry(sections, symbols.sh_link, &names, sizeof names) &&
            table_has(part_of(file, symbols.sh_offset, symbols.sh_size),
                      part_of(file, names.sh_offset, names.sh_size), name, only_defined))
            return true;
    }
    return false;
}

static bool defines(extent file, const Elf64_Ehdr *header, const char *name)
{
    return has_symbol(file, header, name, true);
}

static const char *sanitizer_of(extent file, const Elf64_Ehdr *header)
{
    static const char *const marks[][2] = {{"__asan_init", "AddressSanitizer"},
                                           {"__tsan_init", "ThreadSanitizer"},
                                           {"__msan_init", "MemorySanitizer"},
                                           {"__lsan_init", "LeakSanitizer"}};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++)
        if (has_symbol(file, header, marks[i][0], false))
            return marks[i][1];
    return NULL;
}

static bool names_library(extent file, const Elf64_Ehdr *header, const char *start_of_name)
{
    Elf64_Shdr entries;
    Elf64_Shdr names;
    extent sections = part_of(file, header->e_shoff, header->e_shnum * sizeof entries);
    for (size_t i = 0; read_entry(sections, i, &entries, sizeof entries); i++) {
        if (entries.sh_type == SHT_DYNAMIC &&
            read_entry(sections, entries.sh_link, &names, sizeof names)) {
            extent text = part_of(file, names.sh_offset, names.sh_size);
            return memmem(text.bytes, text.size, start_of_name, strlen(start_of_name)) != NULL;
        }
    }
    return false;
}

static extent loader_path(extent file, const Elf64_Ehdr *header)
{
    Elf64_Phdr segment;
    extent segments = part_of(file, header->e_phoff, header->e_phnum * sizeof segment);
    for (size_t i = 0; read_entry(segments, i, &segment, sizeof segment); i++)
        if (segment.p_type == PT_INTERP)
            return part_of(file, segment.p_offset, segment.p_filesz);
    return part_of(file, 0, 0);
}

static elf_facts inspect_bytes(extent file)
{
    Elf64_Ehdr header;
    if (!read_entry(file, 0, &header, sizeof header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return (elf_facts){0};
    if (header.e_ident[EI_CLASS] != ELFCLASS64 || header.e_machine != __ehdr_start.e_machine)
        return (elf_facts){.is_elf = true};

    extent loader = loader_path(file, &header);
    return (elf_facts){
        .is_elf = true,
        .native = true,
        .dynamic = loader.size > 0 || defines(file, &header, "_rtld_global"),
        .musl = memmem(loader.bytes, loader.size, "ld-musl", strlen("ld-musl")) != NULL,
        .defines_malloc = defines(file, &header, "malloc"),
        .needs_mimalloc = names_library(file, &header, "libmimalloc"),
        .sanitizer = sanitizer_of(file, &header),
    };
}

elf_facts elf_inspect(const char *path)
{
    elf_facts facts = {0};
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return facts;
    struct stat status;
    size_t size = fstat(fd, &status) == 0 && S_ISREG(status.st_mode) ? (size_t)status.st_size : 0;
    void *bytes = mmap(NULL, size, PROT_READ, MAP_PRIVATE, fd, 0);
    close(fd);
    if (bytes != MAP_FAILED) {
        facts = inspect_bytes((extent){bytes, size});
        munmap(bytes, size);
    }
    return facts;
}
