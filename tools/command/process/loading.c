#include "tools/command/process/loading.h"

#include <link.h>

#include "arenas/base/numbers.h"
#include "tools/command/process/proc_file.h"

enum {
    MOST_AUXILIARIES = 64, /* the kernel passes about two dozen */
    MOST_DYNAMICS = 512,   /* one for each library that is needed, and about thirty more */
};

/* The loader tells debuggers its state, through the program's DT_DEBUG. */
static bool loader_is_adding(const remote *self, uintptr_t address, size_t size)
{
    Elf64_Dyn entries[MOST_DYNAMICS];
    size = smaller(size, sizeof entries);
    if (!remote_read(self, (const void *)address, entries, size))
        return false;
    for (size_t i = 0; i < size / sizeof *entries; i++) {
        if (entries[i].d_tag != DT_DEBUG)
            continue;
        struct r_debug loader;
        const void *there = (const void *)entries[i].d_un.d_ptr;
        return there == NULL ||
               (remote_read(self, there, &loader, sizeof loader) && loader.r_state == RT_ADD);
    }
    return false;
}

bool remote_is_loading(const remote *self, uint64_t *exec_mark)
{
    *exec_mark = 0;
    Elf64_auxv_t passed[MOST_AUXILIARIES] = {0};
    if (proc_read(self->thread, "auxv", passed, sizeof passed - sizeof *passed) <= 0)
        return false;
    if (passed[0].a_type == AT_NULL) /* in the middle of exec */
        return true;
    uint64_t values[AT_RANDOM + 1] = {0};
    for (const Elf64_auxv_t *each = passed; each->a_type != AT_NULL; each++) {
        if (each->a_type <= AT_RANDOM)
            values[each->a_type] = each->a_un.a_val;
    }
    /* The kernel gives each program some random bytes. */
    remote_read(self, (const void *)values[AT_RANDOM], exec_mark, sizeof *exec_mark);
    *exec_mark ^= values[AT_RANDOM];
    Elf64_Phdr segments[REMOTE_MOST_SEGMENTS];
    size_t count = values[AT_PHNUM];
    if (values[AT_BASE] == 0 || count > REMOTE_MOST_SEGMENTS ||
        !remote_read(self, (const void *)values[AT_PHDR], segments, count * sizeof *segments))
        return false;
    uintptr_t bias = 0;
    for (size_t i = 0; i < count; i++) {
        if (segments[i].p_type == PT_PHDR)
            bias = values[AT_PHDR] - segments[i].p_vaddr;
        if (segments[i].p_type == PT_DYNAMIC)
            return loader_is_adding(self, bias + segments[i].p_vaddr, segments[i].p_memsz);
    }
    return false;
}
