#include "topology/kernel/vdso.h"

#include <elf.h>
#include <errno.h>
#include <string.h>
#include <sys/auxv.h>

/* The kernel maps its image whole, section headers included. */
static uintptr_t find_in_image(const char *image, const char *name)
{
    const Elf64_Ehdr *header = (const void *)image;
    const Elf64_Shdr *sections = (const void *)(image + header->e_shoff);
    for (const Elf64_Shdr *table = sections; table < sections + header->e_shnum; table++) {
        if (table->sh_type != SHT_DYNSYM)
            continue;
        const Elf64_Sym *symbols = (const void *)(image + table->sh_offset);
        const char *names = image + sections[table->sh_link].sh_offset;
        for (size_t i = 0; i < table->sh_size / sizeof *symbols; i++) {
            if (symbols[i].st_shndx != SHN_UNDEF && strcmp(names + symbols[i].st_name, name) == 0)
                return (uintptr_t)image + symbols[i].st_value - table->sh_addr + table->sh_offset;
        }
    }
    return 0;
}

uintptr_t vdso_find(const char *name)
{
    int saved_errno = errno;
    const char *image = (const char *)getauxval(AT_SYSINFO_EHDR);
    errno = saved_errno;
    return image != NULL ? find_in_image(image, name) : 0;
}
