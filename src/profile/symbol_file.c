#include "src/profile/symbol_file.h"

#include <fcntl.h>
#include <stdalign.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>

#include "src/profile/module.h"
#include "topology/base/syscall.h"

static bool map_file(symbol_file *self, const char *path)
{
    int flags = O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK;
    long fd = raw_syscall(SYS_openat, AT_FDCWD, (long)path, flags, 0, 0, 0);
    if (syscall_failed(fd))
        return false;
    struct stat facts = {0};
    raw_syscall(SYS_fstat, fd, (long)&facts, 0, 0, 0, 0);
    long mapped = S_ISREG(facts.st_mode)
                      ? raw_syscall(SYS_mmap, 0, facts.st_size, PROT_READ, MAP_PRIVATE, fd, 0)
                      : -1;
    raw_syscall(SYS_close, fd, 0, 0, 0, 0, 0);
    if (!syscall_failed(mapped))
        *self = (symbol_file){.bytes = (const char *)mapped, .size = (size_t)facts.st_size};
    return !syscall_failed(mapped);
}

/* NULL unless the part lies inside the file. */
static const void *part_of(const symbol_file *self, size_t offset, size_t size, size_t alignment)
{
    bool is_inside = offset <= self->size && size <= self->size - offset;
    return is_inside && offset % alignment == 0 ? self->bytes + offset : NULL;
}

static bool is_loaded_file(const symbol_file *self, const ElfW(Ehdr) * header,
                           const module_key *loaded)
{
    const ElfW(Phdr) *segments =
        part_of(self, header->e_phoff, header->e_phnum * sizeof *segments, alignof(ElfW(Phdr)));
    module_key found = {0};
    bool has_code = false;
    for (size_t i = 0; segments != NULL && i < header->e_phnum; i++) {
        const ElfW(Phdr) *each = &segments[i];
        const char *notes = part_of(self, each->p_offset, each->p_filesz, 1);
        if (each->p_type == PT_NOTE && notes != NULL)
            module_read_build_id(notes, each->p_filesz, &found);
        /* A file with no build id is told by this alone. */
        has_code |=
            each->p_type == PT_LOAD && loaded->bias + each->p_vaddr + each->p_memsz == loaded->end;
    }
    return has_code && memcmp(found.build_id, loaded->build_id, sizeof found.build_id) == 0;
}

static void find_symbols(symbol_file *self, const ElfW(Ehdr) * header, ElfW(Word) type)
{
    const ElfW(Shdr) *sections =
        part_of(self, header->e_shoff, header->e_shnum * sizeof *sections, alignof(ElfW(Shdr)));
    for (size_t i = 0; sections != NULL && i < header->e_shnum && self->symbol_count == 0; i++) {
        const ElfW(Shdr) *table = &sections[i];
        if (table->sh_type != type || table->sh_link >= header->e_shnum)
            continue;
        self->symbols = part_of(self, table->sh_offset, table->sh_size, alignof(ElfW(Sym)));
        self->names_size = sections[table->sh_link].sh_size;
        self->names = part_of(self, sections[table->sh_link].sh_offset, self->names_size, 1);
        if (self->symbols != NULL && self->names != NULL && self->names_size != 0 &&
            self->names[self->names_size - 1] == '\0')
            self->symbol_count = table->sh_size / sizeof *self->symbols;
    }
}

bool symbol_file_open(symbol_file *self, const char *path, const module_key *loaded)
{
    *self = (symbol_file){0};
    if (!map_file(self, path))
        return false;
    const ElfW(Ehdr) *header = part_of(self, 0, sizeof *header, 1);
    if (header == NULL || memcmp(header->e_ident, ELFMAG, SELFMAG) != 0 ||
        !is_loaded_file(self, header, loaded)) {
        symbol_file_close(self);
        return false;
    }
    find_symbols(self, header, SHT_SYMTAB);
    find_symbols(self, header, SHT_DYNSYM); /* all that a stripped file has */
    return true;
}

void symbol_file_close(symbol_file *self)
{
    if (self->bytes != NULL)
        raw_syscall(SYS_munmap, (long)self->bytes, (long)self->size, 0, 0, 0, 0);
    *self = (symbol_file){0};
}

const char *symbol_file_function(const symbol_file *self, const ElfW(Sym) * symbol)
{
    bool is_function = ELF64_ST_TYPE(symbol->st_info) == STT_FUNC &&
                       symbol->st_shndx != SHN_UNDEF && symbol->st_size != 0;
    return is_function && symbol->st_name < self->names_size && self->names[symbol->st_name] != '\0'
               ? self->names + symbol->st_name
               : NULL;
}
