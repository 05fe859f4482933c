#include "tools/command/profile/profile_command.h"

#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/arguments.h"
#include "tools/command/process/remote.h"
#include "tools/command/profile/flame_graph.h"
#include "tools/command/profile/holders.h"
#include "tools/command/result_file.h"

static heap_profile load(const char *source, bool may_be_process)
{
    pid_t pid = 0;
    heap_profile profile = may_be_process && remote_parse_pid(source, &pid)
                               ? heap_profile_from_process(pid)
                               : heap_profile_from_file(source);
    heap_profile_find_sources(&profile);
    return profile;
}

static bool is_same_file(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return first != NULL && stat(first, &a) == 0 && stat(second, &b) == 0 && S_ISREG(a.st_mode) &&
           a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

/* --output may replace a profile that is read, since it leaves a profile there. */
static void check_svg_spares_profiles(const char *source, const profile_flags *flags)
{
    pid_t pid = 0;
    if (is_same_file(remote_parse_pid(source, &pid) ? NULL : source, flags->svg) ||
        is_same_file(flags->base, flags->svg) || is_same_file(flags->output, flags->svg))
        usage_error("--svg %s would replace a profile; give the flame graph a file of its own",
                    quoted(flags->svg));
}

static void check_usage(const string_list *operands, const profile_flags *flags)
{
    if (operands->count == 0)
        usage_error("the process id or the file is missing; 'nodalloc top' lists the processes");
    if (operands->count > 1)
        usage_error("profile takes one process id or file, and no argument such as %s",
                    quoted(operands->items[1]));
    if (flags->output != NULL && flags->svg != NULL &&
        (strcmp(flags->output, flags->svg) == 0 ||
         (result_is_standard_output(flags->output) && result_is_standard_output(flags->svg))))
        usage_error("--output and --svg need a file each");
    if (flags->svg != NULL && !result_is_standard_output(flags->svg))
        check_svg_spares_profiles(operands->items[0], flags);
}

int profile_command(const string_list *operands, const profile_flags *flags)
{
    check_usage(operands, flags);
    heap_profile profile = load(operands->items[0], true);
    call_stacks stacks = {.measure = flags->allocated ? EVER_BYTES : LIVE_BYTES};
    call_stacks_add(&stacks, &profile);
    const char *subject = profile.origin;
    if (flags->base != NULL) {
        heap_profile base = load(flags->base, false);
        call_stacks_subtract(&stacks, &base);
        subject = formatted("%s, since %s", subject, base.origin);
    }

    if (flags->output != NULL) {
        result_file file = result_begin(flags->output);
        result_end(&file, heap_profile_write(&profile, file.fd));
    }
    if (flags->svg != NULL) {
        const char *what = flags->allocated   ? "Memory allocated"
                           : stacks.is_growth ? "Growth of the memory in use"
                                              : "Memory in use";
        result_file file = result_begin(flags->svg);
        result_end(&file, flame_graph_write(&stacks, formatted("%s: %s", what, subject), file.fd));
    }
    if (result_is_standard_output(flags->output) || result_is_standard_output(flags->svg))
        return EXIT_SUCCESS;
    printf("Heap profile of %s\n", subject);
    if (profile.interval != 0)
        printf("These are estimates, from one sample in about %s.\n",
               size_string(profile.interval, false));
    else
        puts("Sampling is off. These are estimates for what was allocated while it was on.");
    holders_print(&stacks);
    return EXIT_SUCCESS;
}
