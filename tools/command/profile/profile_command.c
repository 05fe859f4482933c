#include "tools/command/profile/profile_command.h"

#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/arguments.h"
#include "tools/command/process/service.h"
#include "tools/command/profile/flame_graph.h"
#include "tools/command/profile/holders.h"
#include "tools/command/result_file.h"

/* What is to be read: processes, or else files. */
typedef struct {
    target processes;
    string_list files;
    size_t count; /* of those that have been merged */
    heap_profile merged;
} sources;

static remote_status merge_member(member *each, void *context)
{
    sources *self = context;
    heap_profile own;
    remote_status status = heap_profile_copy(&each->process, &own);
    if (status == REMOTE_OK && own.origin != NULL) {
        heap_profile_merge(&self->merged, &own);
        self->count++;
    }
    return status;
}

static void merge_service(sources *self)
{
    service all = service_find(&self->processes);
    service_visit(&all, merge_member, self);
    service_warn(&all);
    const char *words = target_words(&self->processes);
    size_t silent = service_add_up(&all).count - self->count;
    if (self->count == 0)
        errx(EXIT_FAILURE,
             "nothing is being sampled in these processes: try 'nodalloc set %s profile=on'",
             words);
    if (silent != 0)
        warnx("%zu of the processes %s left out for not sampling: try 'nodalloc set %s profile=on'",
              silent, silent == 1 ? "is" : "are", words);
    self->merged.origin =
        formatted("%zu process%s (%s)", self->count, self->count == 1 ? "" : "es", words);
}

static void load(sources *self)
{
    if (target_is_one_process(&self->processes))
        self->merged = heap_profile_from_process(self->processes.pids.items[0]);
    else if (self->files.count == 0)
        merge_service(self);
    for (size_t i = 0; i < self->files.count; i++, self->count++) {
        heap_profile own = heap_profile_from_file(self->files.items[i]);
        heap_profile_merge(&self->merged, &own);
    }
    if (self->files.count > 1)
        self->merged.origin = formatted("%zu files", self->files.count);
    heap_profile_compact(&self->merged);
    heap_profile_find_sources(&self->merged);
}

static bool is_same_file(const char *first, const char *second)
{
    struct stat a;
    struct stat b;
    return first != NULL && stat(first, &a) == 0 && stat(second, &b) == 0 && S_ISREG(a.st_mode) &&
           a.st_dev == b.st_dev && a.st_ino == b.st_ino;
}

/* --output may replace a profile that is read, since it leaves a profile there. */
static void check_svg_spares_profiles(const string_list *files, const profile_flags *flags)
{
    bool replaces =
        is_same_file(flags->base, flags->svg) || is_same_file(flags->output, flags->svg);
    for (size_t i = 0; i < files->count; i++)
        replaces |= is_same_file(files->items[i], flags->svg);
    if (replaces)
        usage_error("--svg %s would replace a profile; give the flame graph a file of its own",
                    quoted(flags->svg));
}

static sources sort_operands(const target *flagged, const string_list *operands)
{
    sources self = {.processes = *flagged};
    for (size_t i = 0; i < operands->count; i++) {
        const char *word = operands->items[i];
        pid_t pid = 0;
        bool exists = access(word, F_OK) == 0 || errno != ENOENT;
        if ((remote_parse_pid(word, &pid) || !exists) && pid_list_parse(&self.processes.pids, word))
            continue;
        if (!exists && operands->count > 1)
            usage_error("%s is neither a process id nor a file", quoted(word));
        string_list_add(&self.files, word);
    }
    if (self.files.count == 0 && target_is_empty(&self.processes))
        usage_error("the process id or the file is missing; 'nodalloc top' lists the processes");
    if (self.files.count != 0 && !target_is_empty(&self.processes))
        usage_error("profile takes processes or files, and not both; to compare them, use --base");
    return self;
}

static void check_results(const sources *from, const profile_flags *flags)
{
    if (flags->output != NULL && flags->svg != NULL &&
        (strcmp(flags->output, flags->svg) == 0 ||
         (result_is_standard_output(flags->output) && result_is_standard_output(flags->svg))))
        usage_error("--output and --svg need a file each");
    if (flags->svg != NULL && !result_is_standard_output(flags->svg))
        check_svg_spares_profiles(&from->files, flags);
}

int profile_command(const target *flagged, const string_list *operands, const profile_flags *flags)
{
    sources from = sort_operands(flagged, operands);
    check_results(&from, flags);
    load(&from);
    heap_profile profile = from.merged;
    call_stacks stacks = {.measure = flags->allocated ? EVER_BYTES : LIVE_BYTES};
    call_stacks_add(&stacks, &profile);
    const char *subject = profile.origin;
    if (flags->base != NULL) {
        sources base = {0};
        string_list_add(&base.files, flags->base);
        load(&base);
        call_stacks_subtract(&stacks, &base.merged);
        subject = formatted("%s, since %s", subject, base.merged.origin);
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
    if (from.count > 1)
        puts("A block that a process inherited from its parent counts in each of them.");
    holders_print(&stacks);
    return EXIT_SUCCESS;
}
