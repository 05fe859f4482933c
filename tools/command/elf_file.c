#include "tools/command/elf_file.h"

#include <fcntl.h>
#include <gelf.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* This program's own header, from the linker. */
extern const Elf64_Ehdr __ehdr_start;

typedef enum { ABSENT, MENTIONED, DEFINED } symbol_state;

static symbol_state state_in_table(Elf *file, Elf_Data *symbols, size_t names, const char *name)
{
    symbol_state state = ABSENT;
    GElf_Sym symbol;
    for (int i = 0; state != DEFINED && gelf_getsym(symbols, i, &symbol) != NULL; i++) {
        const char *spelling = elf_strptr(file, names, symbol.st_name);
        if (spelling != NULL && strcmp(spelling, name) == 0)
            state = symbol.st_shndx != SHN_UNDEF ? DEFINED : MENTIONED;
    }
    return state;
}

static bool has_symbol(Elf *file, const char *name, symbol_state least)
{
    GElf_Shdr header;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file, section)) != NULL;) {
        if (gelf_getshdr(section, &header) != NULL &&
            (header.sh_type == SHT_DYNSYM || header.sh_type == SHT_SYMTAB) &&
            state_in_table(file, elf_getdata(section, NULL), header.sh_link, name) >= least)
            return true;
    }
    return false;
}

static const char *sanitizer_of(Elf *file)
{
    static const char *const marks[][2] = {{"__asan_init", "AddressSanitizer"},
                                           {"__tsan_init", "ThreadSanitizer"},
                                           {"__msan_init", "MemorySanitizer"},
                                           {"__lsan_init", "LeakSanitizer"}};
    for (size_t i = 0; i < sizeof marks / sizeof *marks; i++)
        if (has_symbol(file, marks[i][0], MENTIONED))
            return marks[i][1];
    return NULL;
}

static bool needs_library(Elf *file, const char *part_of_name)
{
    GElf_Shdr header;
    GElf_Dyn entry;
    for (Elf_Scn *section = NULL; (section = elf_nextscn(file, section)) != NULL;) {
        if (gelf_getshdr(section, &header) == NULL || header.sh_type != SHT_DYNAMIC)
            continue;
        for (int i = 0; gelf_getdyn(elf_getdata(section, NULL), i, &entry) != NULL; i++) {
            const char *name = entry.d_tag == DT_NEEDED
                                   ? elf_strptr(file, header.sh_link, entry.d_un.d_val)
                                   : NULL;
            if (name != NULL && strstr(name, part_of_name) != NULL)
                return true;
        }
    }
    return false;
}

/* NULL if it names none. */
static Elf_Data *loader_path(Elf *file)
{
    GElf_Phdr segment;
    for (int i = 0; gelf_getphdr(file, i, &segment) != NULL; i++) {
        if (segment.p_type == PT_INTERP && segment.p_filesz != 0)
            return elf_getdata_rawchunk(file, (int64_t)segment.p_offset, segment.p_filesz,
                                        ELF_T_BYTE);
    }
    return NULL;
}

static elf_facts inspect_file(Elf *file)
{
    GElf_Ehdr header;
    if (gelf_getehdr(file, &header) == NULL)
        return (elf_facts){0};
    if (gelf_getclass(file) != ELFCLASS64 || header.e_machine != __ehdr_start.e_machine)
        return (elf_facts){.is_elf = true};

    const Elf_Data *loader = loader_path(file);
    return (elf_facts){
        .is_elf = true,
        .native = true,
        .dynamic = loader != NULL || has_symbol(file, "_rtld_global", DEFINED),
        .musl = loader != NULL &&
                memmem(loader->d_buf, loader->d_size, "ld-musl", strlen("ld-musl")) != NULL,
        .defines_malloc = has_symbol(file, "malloc", DEFINED),
        .needs_mimalloc = needs_library(file, "libmimalloc"),
        .sanitizer = sanitizer_of(file),
    };
}

elf_facts elf_inspect(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0)
        return (elf_facts){0};
    struct stat status;
    elf_version(EV_CURRENT);
    Elf *file = fstat(fd, &status) == 0 && S_ISREG(status.st_mode)
                    ? elf_begin(fd, ELF_C_READ_MMAP, NULL)
                    : NULL;
    elf_facts facts = inspect_file(file);
    elf_end(file);
    close(fd);
    return facts;
}
