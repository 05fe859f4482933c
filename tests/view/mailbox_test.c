/* Two threads that serve letters for one option. The handler plays the second in the first's midst.
 */
#include "src/beacon/mailbox.h"

#include <string.h>

#include "tests/support/cmocka.h"

beacon process_beacon;

static char in_force[LETTER_VALUE_BYTES];
static void (*meanwhile)(void);
static uint64_t last_seal;

static mailbox_slot *slot(void)
{
    return (mailbox_slot *)process_beacon.mailbox;
}

static void send_words(const char *value, size_t count)
{
    static uint64_t nonce;
    letter sent = {.nonce = ++nonce};
    memcpy(sent.value, value, strlen(value));
    last_seal = sent.seal = letter_seal(&sent);
    memcpy((void *)slot()->words, &sent, count * sizeof(uint64_t));
    process_beacon.bell = 1;
}

static int64_t apply(uint32_t index, const char *value)
{
    (void)index;
    void (*interruption)(void) = meanwhile;
    meanwhile = NULL;
    if (interruption != NULL)
        interruption();
    memcpy(in_force, value, sizeof in_force);
    return value[0];
}

static void serve_older_with(void (*interruption)(void))
{
    mailbox_open(apply);
    send_words("older", LETTER_WORDS);
    meanwhile = interruption;
    mailbox_serve();
}

static void serve_newer(void)
{
    send_words("newer", LETTER_WORDS);
    mailbox_serve();
}

static void the_newer_wins_even_if_the_older_finishes_last(void **state)
{
    (void)state;
    serve_older_with(serve_newer);
    assert_string_equal(in_force, "newer");
    assert_int_equal(slot()->answered, last_seal);
    assert_int_equal(slot()->answer, 'n');
}

/* As a thread does that finds, as it takes the newer, that the older has just been taken. */
static void hear_bell_and_give_up(void)
{
    send_words("newer", LETTER_WORDS);
    process_beacon.bell = 0;
}

static void the_newer_is_served_even_if_its_bell_went_to_waste(void **state)
{
    (void)state;
    serve_older_with(hear_bell_and_give_up);
    assert_string_equal(in_force, "newer");
}

static void send_half(void)
{
    send_words("torn", LETTER_WORDS / 2);
}

static void a_letter_that_is_half_written_is_not_served(void **state)
{
    (void)state;
    serve_older_with(send_half);
    mailbox_serve();
    assert_string_equal(in_force, "older");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_newer_wins_even_if_the_older_finishes_last),
        cmocka_unit_test(the_newer_is_served_even_if_its_bell_went_to_waste),
        cmocka_unit_test(a_letter_that_is_half_written_is_not_served),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
