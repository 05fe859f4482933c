/* `nodalloc set` and `nodalloc purge`. */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "tools/command/commands.h"
#include "tools/command/process/letters.h"
#include "tools/command/process/residence.h"
#include "tools/command/view/process_list.h"

static char *changeable_names(void)
{
    string_list names = {0};
    for (option_id id = 0; id < OPTION_COUNT; id++) {
        if (option_table[id].changeable)
            string_list_add(&names, option_table[id].name);
    }
    return string_list_join(&names, ", ");
}

static request parse_change(const char *word)
{
    const char *equals = strchr(word, '=');
    if (equals == NULL)
        usage_error("%s is not valid: expected OPTION=VALUE", quoted(word));
    const char *name = formatted("%.*s", (int)(equals - word), word);
    const char *value = equals + 1;
    option_id id = OPTION_COUNT;
    uint64_t parsed = 0;
    int error = options_parse_change(name, value, 1, &id, &parsed);
    if (error == ENOENT)
        usage_error("%s is not an option; the nearest is %s", quoted(name),
                    option_table[option_nearest(name, strlen(name))].name);
    if (error == EBUSY)
        usage_error("%s is fixed at start-up. These can change: %s", option_table[id].name,
                    changeable_names());
    /* Stricter than nodalloc_set_option: a limit of 512 bytes is a slip that would end a server. */
    value_status status = option_parse(id, value, &parsed);
    if (status == VALUE_BAD)
        usage_error("%s=%s", option_table[id].name, refusal(id, value));

    /* An empty value stays so: the default may depend on the process's CPUs. */
    request change = {.slot = id};
    if (status == VALUE_GOOD)
        snprintf(change.letter.value, sizeof change.letter.value, "%s", value_string(id, parsed));
    return change;
}

typedef struct {
    request requests[OPTION_COUNT];
    size_t count;
} errand;

static char *request_words(const request *self)
{
    if (self->slot == MAILBOX_PURGE)
        return formatted("purge");
    const char *value = self->letter.value;
    return formatted("%s=%s", option_table[self->slot].name,
                     value[0] != '\0' ? value : "(default)");
}

static bool was_applied(const request *self)
{
    return self->state == REQUEST_ANSWERED && self->answer >= 0;
}

static char *applied_words(const request *self, uint64_t bytes)
{
    return self->slot == MAILBOX_PURGE
               ? formatted("applied, %s given back", cell_of_size(bytes).text)
               : formatted("applied");
}

static const char *error_of(const request *self)
{
    return strerror((int)(0 - (uint64_t)self->answer));
}

static const char *first_fixed(const errand *self)
{
    const request *each = self->requests;
    while (option_table[each->slot].baseline_obeys)
        each++;
    return option_table[each->slot].name;
}

/* Prints one line. Returns false if the request has come to nothing. */
static bool tell(const remote *process, const request *sent)
{
    const char *what = request_words(sent);
    if (was_applied(sent))
        printf("%s: %s\n", what, applied_words(sent, (uint64_t)sent->answer));
    else if (sent->state == REQUEST_UNDER_WAY)
        printf("%s: under way; process %d has not finished it yet\n", what, process->pid);
    else if (sent->state == REQUEST_WAITING)
        printf("%s: waiting, because process %d is %s; its next allocation will do it\n", what,
               process->pid, residence_of(process).stopped ? "stopped" : "idle");
    else if (sent->state == REQUEST_ANSWERED)
        warnx("%s: refused by process %d: %s", what, process->pid, error_of(sent));
    else if (sent->state == REQUEST_REPLACED)
        warnx("%s: replaced by a later request to process %d", what, process->pid);
    else
        warnx("%s: process %d exited or became another program before it answered", what,
              process->pid);
    return sent->state <= REQUEST_ANSWERED && sent->answer >= 0;
}

static bool tell_of_process(const member *only, const errand *asked)
{
    const remote *process = &only->process;
    const request *sent = only->result;
    if (sent->state == REQUEST_FIXED)
        errx(EXIT_FAILURE, "process %d runs under the baseline, in which %s is fixed", process->pid,
             first_fixed(asked));
    if (sent->state == REQUEST_UNSENT)
        errx(EXIT_FAILURE, "cannot write to process %d: %s", process->pid, error_of(sent));
    bool all_well = true;
    for (size_t i = 0; i < asked->count; i++)
        all_well &= tell(process, &sent[i]);
    return all_well;
}

/* From the best to the worst. */
typedef enum { APPLIED, UNDER_WAY, WAITING, ENDED, NEWBORN, FAILED, OUTCOME_COUNT } outcome;

static outcome outcome_of(const request *sent)
{
    return was_applied(sent)                  ? APPLIED
           : sent->state == REQUEST_UNDER_WAY ? UNDER_WAY
           : sent->state == REQUEST_WAITING   ? WAITING
           : sent->state == REQUEST_ORPHANED  ? ENDED
                                              : FAILED;
}

static const request *worst_request(const member *self, size_t count)
{
    const request *sent = self->result;
    const request *worst = sent;
    for (size_t i = 1; i < count; i++)
        worst = outcome_of(&sent[i]) > outcome_of(worst) ? &sent[i] : worst;
    return worst;
}

static const char *describe(const member *self, const request *sent, const errand *asked)
{
    switch (sent->state) {
    case REQUEST_WAITING:
        return residence_of(&self->process).stopped ? "waiting: it is stopped"
                                                    : "waiting: it is idle";
    case REQUEST_UNDER_WAY:
        return "under way";
    case REQUEST_REPLACED:
        return formatted("%s was replaced by a later request", request_words(sent));
    case REQUEST_ORPHANED:
        return "exited, or became another program";
    case REQUEST_UNSENT:
        return formatted("cannot be written to: %s", error_of(sent));
    case REQUEST_FIXED:
        return formatted("runs under the baseline, in which %s is fixed", first_fixed(asked));
    default:
        return was_applied(sent) ? applied_words(sent, (uint64_t)sent->answer)
                                 : formatted("refused %s: %s", request_words(sent), error_of(sent));
    }
}

static void print_summary(const errand *asked, const size_t counts[OUTCOME_COUNT], uint64_t bytes)
{
    const char *const words[OUTCOME_COUNT] = {
        [APPLIED] = applied_words(asked->requests, bytes),
        [UNDER_WAY] = "under way",
        [WAITING] = "waiting for an allocation",
        [ENDED] = "exited",
        [NEWBORN] = "still starting",
        [FAILED] = "failed",
    };
    string_list what = {0};
    for (size_t i = 0; i < asked->count; i++)
        string_list_add(&what, request_words(&asked->requests[i]));
    string_list parts = {0};
    for (outcome each = 0; each < OUTCOME_COUNT; each++) {
        if (counts[each] != 0)
            string_list_add(&parts, formatted("%zu %s", counts[each], words[each]));
    }
    printf("%s: %s\n", string_list_join(&what, " "), string_list_join(&parts, "; "));
}

/* A line for each process, and one for them all. One that has ended is no failure. */
static bool tell_of_service(const service *to, const errand *asked)
{
    size_t counts[OUTCOME_COUNT] = {0};
    uint64_t bytes = 0;
    int width = process_list_title_columns(to, WIDEST_TITLE);
    sheet lines = {0};
    for (const member *each = to->members; each < to->members + to->count; each++) {
        outcome result = remote_has_ended(each->status) ? ENDED
                         : member_is_newborn(each)      ? NEWBORN
                                                        : FAILED;
        const char *words = formatted("could not be read: %s", remote_phrase(each->status));
        if (each->status == REMOTE_OK) {
            const request *sent = worst_request(each, asked->count);
            result = outcome_of(sent);
            words = describe(each, sent, asked);
            bytes += result == APPLIED ? (uint64_t)sent->answer : 0;
        } else if (result == ENDED) {
            words = remote_phrase(each->status);
        }
        counts[result]++;
        sheet_add(&lines, STYLE_PLAIN, "%7d %-*.*s  %s", each->process.pid, width, width,
                  each->title, words);
    }
    sheet_print(&lines);
    print_summary(asked, counts, bytes);
    return counts[FAILED] == 0;
}

static int send_errand(const arguments *given, const errand *asked)
{
    service to = service_find(&given->target);
    letters_send(&to, asked->requests, asked->count, given->wait_ms);
    bool is_one = target_is_one_process(to.target);
    bool all_well = is_one || to.count == 0 || tell_of_service(&to, asked);
    fflush(stdout);
    service_warn(&to);
    if (is_one)
        all_well = tell_of_process(to.members, asked);
    return all_well ? EXIT_SUCCESS : EXIT_FAILURE;
}

int set_command(const arguments *given)
{
    /* Of two values for one option, the later wins. */
    errand changes = {0};
    for (size_t i = 0; i < given->operands.count; i++) {
        request change = parse_change(given->operands.items[i]);
        size_t place = 0;
        while (place < changes.count && changes.requests[place].slot != change.slot)
            place++;
        changes.requests[place] = change;
        changes.count += place == changes.count;
    }
    return send_errand(given, &changes);
}

int purge_command(const arguments *given)
{
    return send_errand(given, &(errand){{{.slot = MAILBOX_PURGE}}, 1});
}
