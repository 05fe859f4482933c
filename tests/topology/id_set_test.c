#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "topology/base/id_set.h"

static void a_kernel_list_is_parsed(void **state)
{
    (void)state;
    id_set set;
    assert_true(id_set_parse(&set, "0-3,8,1500-1501\n"));
    assert_int_equal(id_set_count(&set), 7);
    assert_int_equal(id_set_limit(&set), 1502);
    assert_true(id_set_has(&set, 8));
    assert_false(id_set_has(&set, 4));
    assert_true(id_set_parse(&set, "\n"));
    assert_int_equal(id_set_limit(&set), 0);
}

static void a_malformed_list_gives_an_empty_set(void **state)
{
    (void)state;
    static const char *const lists[] = {
        "x", "1-", "3-1", "1,,2", "-1", "1 2", "99999999999999999999"};
    for (size_t i = 0; i < COUNT_OF(lists); i++) {
        id_set set;
        assert_false(id_set_parse(&set, lists[i]));
        assert_int_equal(id_set_count(&set), 0);
    }
}

static void ids_past_the_limit_are_dropped(void **state)
{
    (void)state;
    id_set set;
    assert_true(id_set_parse(&set, "8190-4000000000000"));
    assert_int_equal(id_set_count(&set), 2);
    assert_false(id_set_has(&set, ID_LIMIT));
}

static void a_short_buffer_is_cut_and_the_full_length_returned(void **state)
{
    (void)state;
    id_set set;
    char text[5];
    assert_true(id_set_parse(&set, "0-3,8,10-11"));
    assert_int_equal(id_set_format(&set, text, sizeof text), strlen("0-3,8,10-11"));
    assert_string_equal(text, "0-3,");
    assert_int_equal(id_set_format(&set, NULL, 0), strlen("0-3,8,10-11"));
}

static void any_set_survives_formatting_and_parsing(void **state)
{
    (void)state;
    static char text[ID_LIMIT * sizeof "8191"];
    uint64_t seed = 1;
    for (int round = 0; round < 200; round++) {
        id_set set = {0};
        id_set parsed;
        for (size_t members = random_size(&seed, 14); members > 0; members--)
            id_set_add(&set, (uint32_t)random_below(&seed, ID_LIMIT));
        assert_true(id_set_format(&set, text, sizeof text) < sizeof text);
        assert_true(id_set_parse(&parsed, text));
        assert_memory_equal(&parsed, &set, sizeof set);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_kernel_list_is_parsed),
        cmocka_unit_test(a_malformed_list_gives_an_empty_set),
        cmocka_unit_test(ids_past_the_limit_are_dropped),
        cmocka_unit_test(a_short_buffer_is_cut_and_the_full_length_returned),
        cmocka_unit_test(any_set_survives_formatting_and_parsing),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
