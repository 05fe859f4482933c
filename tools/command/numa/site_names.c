/* Names the sampled blocks' stacks, through the heap profile. */
#include <err.h>
#include <regex.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/numa/sites.h"
#include "tools/command/profile/call_stacks.h"

/* As the linker knows them: the standard libraries of C++ and Rust, and C's usual wrappers. */
#define WRAPPERS                                                                \
    "^(_ZN?K?S[ta]|_ZN9__gnu_cxx|_Zn[wa]|_ZN(5alloc|4core|3std)|__r(ust|dl)_)|" \
    "^(_*|x|z|ztry|g_|PyMem_(Raw)?)(([mM]|[cC]|[rR]e)alloc0?|strn?dup)(_usable)?$"

/* A compiler's copy of a function, such as load.constprop.0, goes by the function's name. */
static char *without_suffix(const char *name)
{
    size_t length = strcspn(name, ".");
    bool is_copy = strchr(name, '+') == NULL && strstr(name, "..") == NULL && length != 0;
    return formatted("%.*s", (int)(is_copy ? length : strlen(name)), name);
}

static named_stack name_stack(const call_stack *stack, const regex_t *wrappers)
{
    named_stack self = {0};
    for (call_stack rest = *stack; rest.depth != 0; call_stack_drop_inner(&rest)) {
        char *name = without_suffix(call_stack_inner(&rest)->function);
        string_list_add(&self.callers, function_string(name));
        if (self.site == NULL && regexec(wrappers, name, 0, NULL, 0) != 0)
            self.site = self.callers.items[self.callers.count - 1];
        free(name);
    }
    if (self.site == NULL)
        self.site = function_string(call_stack_inner(stack)->function);
    return self;
}

/* The profile is read after the blocks, and never forgets a stack, so it has all of theirs. */
bool heap_reading_name_sites(heap_reading *self)
{
    static const named_stack unknown = {.site = PPROF_UNKNOWN};
    regex_t wrappers;
    if (regcomp(&wrappers, WRAPPERS, REG_EXTENDED | REG_NOSUB) != 0)
        errx(EXIT_FAILURE, "out of memory");
    heap_profile profile = heap_profile_from_process(self->process.pid);
    heap_profile_find_sources(&profile);
    call_stacks stacks = {0};
    call_stacks_add(&stacks, &profile);

    uint32_t *number_of = allocate(RECORD_WORDS, sizeof *number_of); /* by id, from 1 */
    for (size_t i = 0; i < profile.sample_count; i++)
        number_of[profile.samples[i].id] = (uint32_t)i + 1;
    named_stack *named = allocate(stacks.count + 1, sizeof *named);
    for (sampled_block *each = self->blocks; each < self->blocks + self->block_count; each++) {
        uint32_t number = each->stack_id < RECORD_WORDS ? number_of[each->stack_id] : 0;
        if (number != 0 && named[number].site == NULL)
            named[number] = name_stack(&stacks.stacks[number - 1], &wrappers);
        each->stack = number != 0 ? &named[number] : &unknown;
    }
    free(number_of);
    regfree(&wrappers);
    return true;
}
