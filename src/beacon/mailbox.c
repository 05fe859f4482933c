#include "src/beacon/mailbox.h"

#include <errno.h>
#include <string.h>

/* Its pages stay untouched until a request comes. */
static mailbox_slot slots[MAILBOX_SLOTS];
static mailbox_handler *_Atomic serve_letter;

void mailbox_open(mailbox_handler *handler)
{
    /* Release, and acquire below: a request is served only with start-up complete. */
    atomic_store_explicit(&serve_letter, handler, memory_order_release);
    process_beacon.mailbox = slots;
}

/* False if the slot is empty, or half written. */
static bool read_letter(mailbox_slot *slot, letter *found)
{
    uint64_t words[LETTER_WORDS];
    for (size_t i = 0; i < LETTER_WORDS; i++)
        words[i] = relaxed_load(&slot->words[i]);
    memcpy(found, words, sizeof words);
    return found->seal == letter_seal(found) && found->value[sizeof found->value - 1] == '\0';
}

/* While a thread serves one letter, another may take a later one and finish first. So a thread goes
 * on until the letter that it served last is the one in the slot, even if that is served twice. */
static void serve_slot(uint32_t index, mailbox_handler *handler)
{
    mailbox_slot *slot = &slots[index];
    uint64_t taken = shared_load(&slot->taken, acquire); /* before the letter, which is no older */
    letter found;
    if (!read_letter(slot, &found) || found.seal == taken ||
        !shared_cas(&slot->taken, &taken, found.seal, acq_rel, relaxed))
        return;
    for (;;) {
        taken = found.seal;
        relaxed_store(&slot->answer, handler(index, found.value));
        /* Release: the sender reads the answer once it sees this. Acquire: if another thread has
         * answered a later letter, this one sees that letter below. */
        shared_update(exchange, &slot->answered, taken, acq_rel);
        if (!read_letter(slot, &found) || found.seal == taken)
            return;
        shared_store(&slot->taken, found.seal, release); /* as in the CAS above */
    }
}

__attribute__((noinline, cold)) void mailbox_serve(void)
{
    mailbox_handler *handler = atomic_load_explicit(&serve_letter, memory_order_acquire);
    /* Acquire: the letters were written before the bell. */
    if (handler == NULL || shared_update(exchange, &process_beacon.bell, 0, acquire) == 0)
        return;
    int saved_errno = errno;
    for (uint32_t index = 0; index < MAILBOX_SLOTS; index++)
        serve_slot(index, handler);
    errno = saved_errno;
}
