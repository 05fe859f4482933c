#include "tools/command/profile/call_stacks.h"

#include <dlfcn.h>
#include <stdlib.h>
#include <string.h>

enum { LONGEST_NAME = 16 << 10 }; /* that is shown; C++ templates reach a few thousand bytes */

static void add_profile(call_stacks *self, const heap_profile *profile, bool negated)
{
    for (size_t i = 0; i < profile->sample_count; i++) {
        const stack_sample *sample = &profile->samples[i];
        call_stack stack = {profile->locations, sample->locations,
                            .depth = (uint32_t)sample->depth};
        for (total_kind kind = 0; kind < TOTAL_COUNT; kind++)
            stack.values[kind] = negated ? 0 - sample->values[kind] : sample->values[kind];
        APPEND(self->stacks, self->count, stack);
    }
}

void call_stacks_add(call_stacks *self, const heap_profile *profile)
{
    add_profile(self, profile, false);
}

void call_stacks_subtract(call_stacks *self, const heap_profile *base)
{
    add_profile(self, base, true);
    self->is_growth = true;
}

char *size_string(uint64_t bytes, bool is_growth)
{
    char buffer[sizeof "-18446744073709551615 B"];
    text out = text_to_buffer(buffer, sizeof buffer);
    bool is_negative = (int64_t)bytes < 0;
    text_put(&out, is_negative ? "-" : is_growth && bytes != 0 ? "+" : "");
    text_human_size(&out, is_negative ? 0 - bytes : bytes);
    return formatted("%s", text_string(&out));
}

char *escaped(const char *string)
{
    size_t size = strlen(string) * strlen("\\xNN") + 1;
    text out = text_to_buffer(allocate(size, 1), size);
    for (const unsigned char *byte = (const unsigned char *)string; *byte != '\0'; byte++) {
        if (*byte >= ' ' && *byte <= '~' && *byte != '\\') {
            text_char(&out, (char)*byte);
        } else {
            text_put(&out, "\\x");
            text_hex(&out, *byte, 2);
        }
    }
    return out.buffer;
}

typedef char *demangler(const char *name, char *buffer, size_t *size, int *status);

/* A machine that runs C++ programs has the runtime, and no other needs it. */
static demangler *find_demangler(void)
{
    static bool has_looked;
    static demangler *found;
    void *runtime = has_looked ? NULL : dlopen("libstdc++.so.6", RTLD_NOW);
    has_looked = true;
    if (runtime != NULL)
        *(void **)&found = dlsym(runtime, "__cxa_demangle");
    return found;
}

char *function_string(const char *name)
{
    char *cut = formatted("%.*s", (int)strnlen(name, LONGEST_NAME), name);
    demangler *demangle = strncmp(cut, "_Z", 2) == 0 ? find_demangler() : NULL;
    int status = 0;
    char *plain = demangle != NULL ? demangle(cut, NULL, NULL, &status) : NULL;
    char *shown = escaped(plain != NULL ? plain : cut);
    free(plain);
    free(cut);
    return shown;
}
