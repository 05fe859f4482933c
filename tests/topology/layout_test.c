#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "tests/topology/sketch.h"
#include "topology/base/id_set.h"
#include "topology/layout/layout.h"

/* An `l3_width` of 0 leaves the caches unknown. */
static machine *regular(uint32_t nodes, uint32_t cpus_per_node, uint32_t l3_width)
{
    machine *self = machine_create(nodes, nodes * cpus_per_node);
    assert_non_null(self);
    for (uint32_t node = 0; node < nodes; node++)
        self->nodes[node] = (machine_node){.id = (int)node, .usable = true};
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++)
        self->cpus[cpu] = (machine_cpu){.node = (int16_t)(cpu / cpus_per_node),
                                        .l3 = (uint16_t)(l3_width ? cpu / l3_width + 1 : 0),
                                        .online = true};
    return self;
}

static const char *laid_out(const machine *source, arena_unit unit, uint32_t count)
{
    return sketch(layout_create(source, unit, count));
}

static void each_unit_gives_one_arena_per_unit(void **state)
{
    (void)state;
    machine *source = regular(2, 4, 2);
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0-3 1:4-7");
    assert_string_equal(laid_out(source, ARENAS_L3, 0), "0:0-1 0:2-3 1:4-5 1:6-7");
    assert_string_equal(laid_out(source, ARENAS_CPU, 0), "0:0 0:1 0:2 0:3 1:4 1:5 1:6 1:7");
    assert_string_equal(laid_out(source, ARENAS_AUTO, 0), "0:0 0:1 0:2 0:3 1:4 1:5 1:6 1:7");
}

static void neighbours_are_the_arenas_of_one_node_and_cache(void **state)
{
    (void)state;
    machine *source = regular(2, 6, 4); /* the middle cache spans both nodes */
    source->cpus[1].l3 = 2;             /* and is not one run of CPUs */
    const uint16_t rings[] = {2, 4, 3, 0, 5, 1, 7, 6, 9, 10, 11, 8};
    assert_memory_equal(layout_create(source, ARENAS_CPU, 0)->neighbours, rings, sizeof rings);
    assert_null(layout_create(source, ARENAS_NODE, 0)->neighbours);
    assert_null(layout_create(regular(2, 4, 4), ARENAS_CPU, 0)->neighbours);
    assert_null(layout_create(regular(2, 4, 0), ARENAS_CPU, 0)->neighbours);
}

static void a_count_is_spread_evenly_over_the_nodes(void **state)
{
    (void)state;
    assert_string_equal(laid_out(regular(2, 4, 0), ARENAS_COUNT, 3), "0:0-1 0:2-3 1:4-7");
    assert_string_equal(laid_out(regular(2, 1, 0), ARENAS_COUNT, 4), "0:0 0: 1:1 1:");
    assert_string_equal(laid_out(regular(1, 4, 0), ARENAS_COUNT, 1), "0:0-3");
}

static void fewer_arenas_than_nodes_span_them(void **state)
{
    (void)state;
    assert_string_equal(laid_out(regular(4, 2, 0), ARENAS_COUNT, 1), "-1:0-7");
    assert_string_equal(laid_out(regular(4, 2, 0), ARENAS_COUNT, 2), "-1:0-3 -1:4-7");
}

static void an_l3_cache_shared_by_nodes_is_split(void **state)
{
    (void)state;
    assert_string_equal(laid_out(regular(2, 2, 4), ARENAS_L3, 0), "0:0-1 1:2-3");
}

static void without_l3_caches_the_node_is_the_unit(void **state)
{
    (void)state;
    assert_string_equal(laid_out(regular(2, 2, 0), ARENAS_L3, 0), "0:0-1 1:2-3");
}

static void sparse_ids_and_alternating_cpus_are_kept(void **state)
{
    (void)state;
    machine *source = regular(2, 2, 0);
    source->nodes[0].id = 33;
    source->nodes[1].id = 1023;
    source->cpus[1].node = 1;
    source->cpus[2].node = 0;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "33:0,2 1023:1,3");
}

static void a_node_without_cpus_is_listed_but_has_no_arena(void **state)
{
    (void)state;
    machine *source = regular(3, 1, 0);
    source->cpus[1].node = 0;
    const topology *layout = layout_create(source, ARENAS_COUNT, 2);
    assert_string_equal(sketch(layout), "0:0-1 2:2");
    assert_int_equal(layout->node_count, 3);
    assert_true(layout->nodes[1].usable);
}

static void cpus_without_memory_go_to_the_nearest_usable_node(void **state)
{
    (void)state;
    machine *source = regular(4, 1, 0);
    source->nodes[3].usable = false;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0 1:1 2:2-3");
    *machine_distance(source, 3, 0) = 12;
    *machine_distance(source, 3, 1) = 21;
    *machine_distance(source, 3, 2) = 21;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0,3 1:1 2:2");
}

static void under_first_touch_a_tie_goes_as_in_the_kernel(void **state)
{
    (void)state;
    machine *source = regular(4, 1, 0);
    source->nodes[1].usable = source->nodes[3].usable = false;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0-1 2:2-3");
    source->by_first_touch = true;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0,3 2:1-2");
}

static void a_node_outside_the_cpuset_keeps_its_arenas(void **state)
{
    (void)state;
    machine *source = regular(3, 1, 0);
    source->nodes[1] = (machine_node){.id = 1, .outside_cpuset = true};
    source->nodes[2].usable = false;
    const topology *layout = layout_create(source, ARENAS_NODE, 0);
    assert_string_equal(sketch(layout), "0:0 1:1-2");
    assert_false(layout->nodes[1].usable);
}

static void a_node_whose_cpus_are_offline_keeps_a_spare_arena(void **state)
{
    (void)state;
    machine *source = regular(2, 2, 0);
    source->is_this_system = true;
    source->cpus[2] = source->cpus[3] = (machine_cpu){.node = NO_NODE};
    const topology *layout = layout_create(source, ARENAS_CPU, 0);
    assert_string_equal(sketch(layout), "0:0 0:1 1:");
    assert_int_equal(layout->cpu_count, 2);
    assert_int_equal(layout->cpu_limit, 4);
}

static void a_recorded_cpu_in_no_node_still_has_an_arena(void **state)
{
    (void)state;
    machine *source = regular(2, 2, 0);
    source->cpus[3].node = NO_NODE;
    assert_string_equal(laid_out(source, ARENAS_NODE, 0), "0:0-1,3 1:2");
}

static void the_largest_machine_fits(void **state)
{
    (void)state;
    machine *source = regular(MAX_NODES, ID_LIMIT / MAX_NODES, 4);
    const topology *layout = layout_create(source, ARENAS_CPU, 0);
    assert_int_equal(layout->arena_count, MAX_ARENAS);
    assert_int_equal(layout->arena_node[topology_arena_of_cpu(layout, ID_LIMIT - 1)],
                     MAX_NODES - 1);

    /* The first node would like a spare arena, and the others leave room for just that one. */
    source->is_this_system = true;
    source->cpus[0] = (machine_cpu){.node = NO_NODE};
    for (uint32_t cpu = 1; cpu < 2 * ID_LIMIT / MAX_NODES; cpu++)
        source->cpus[cpu].node = 2;
    assert_int_equal(layout_create(source, ARENAS_CPU, 0)->arena_count, MAX_ARENAS);
}

static machine *random_machine(uint64_t *seed)
{
    machine *self = machine_create((uint32_t)random_size(seed, 7), (uint32_t)random_size(seed, 11));
    self->is_this_system = random_below(seed, 2);
    uint64_t surely_usable = random_below(seed, self->node_count);
    for (uint32_t node = 0; node < self->node_count; node++) {
        self->nodes[node] = (machine_node){.id = (int)node * 3, .usable = random_below(seed, 4)};
        for (uint32_t to = 0; to < self->node_count; to++)
            *machine_distance(self, node, to) = (uint8_t)random_below(seed, 256);
    }
    self->nodes[surely_usable].usable = true;
    for (uint32_t cpu = 0; cpu < self->cpu_limit; cpu++)
        if (random_below(seed, 8) != 0)
            self->cpus[cpu] =
                (machine_cpu){.node = (int16_t)((int)random_below(seed, self->node_count + 1) - 1),
                              .l3 = (uint16_t)random_below(seed, 5),
                              .online = true};
    return self;
}

static void check_invariants(const machine *source, const topology *layout, bool may_span)
{
    assert_in_range(layout->arena_count, 1, MAX_ARENAS);
    bool spans = layout->arena_node[0] == NO_NODE;
    assert_true(may_span || !spans);
    for (uint32_t arena = 0; arena < layout->arena_count; arena++) {
        int node = layout->arena_node[arena];
        assert_true(spans ? node == NO_NODE : layout->nodes[node].usable);
        assert_true(arena == 0 || layout->arena_node[arena - 1] <= node);
    }
    for (uint32_t node = 0; node < layout->node_count; node++) {
        const topology_node *entry = &layout->nodes[node];
        assert_in_range(entry->arena_count, 1, layout->arena_count - entry->first_arena);
    }
    for (uint32_t cpu = 0; cpu < source->cpu_limit; cpu++) {
        uint32_t arena = topology_arena_of_cpu(layout, cpu);
        int node = source->cpus[cpu].node;
        assert_true(arena < layout->arena_count);
        if (!spans && node != NO_NODE && source->nodes[node].usable)
            assert_int_equal(layout->arena_node[arena], node);
    }
}

static void every_machine_gets_a_sound_layout(void **state)
{
    (void)state;
    uint64_t seed = 3;
    for (int round = 0; round < 500; round++) {
        machine *source = random_machine(&seed);
        for (arena_unit unit = ARENAS_AUTO; unit < ARENAS_COUNT; unit++)
            check_invariants(source, layout_create(source, unit, 0), false);
        uint32_t count = (uint32_t)random_size(&seed, 13);
        const topology *layout = layout_create(source, ARENAS_COUNT, count);
        assert_int_equal(layout->arena_count, count);
        check_invariants(source, layout, count < source->node_count);
        machine_destroy(source);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(each_unit_gives_one_arena_per_unit),
        cmocka_unit_test(neighbours_are_the_arenas_of_one_node_and_cache),
        cmocka_unit_test(a_count_is_spread_evenly_over_the_nodes),
        cmocka_unit_test(fewer_arenas_than_nodes_span_them),
        cmocka_unit_test(an_l3_cache_shared_by_nodes_is_split),
        cmocka_unit_test(without_l3_caches_the_node_is_the_unit),
        cmocka_unit_test(sparse_ids_and_alternating_cpus_are_kept),
        cmocka_unit_test(a_node_without_cpus_is_listed_but_has_no_arena),
        cmocka_unit_test(cpus_without_memory_go_to_the_nearest_usable_node),
        cmocka_unit_test(under_first_touch_a_tie_goes_as_in_the_kernel),
        cmocka_unit_test(a_node_outside_the_cpuset_keeps_its_arenas),
        cmocka_unit_test(a_node_whose_cpus_are_offline_keeps_a_spare_arena),
        cmocka_unit_test(a_recorded_cpu_in_no_node_still_has_an_arena),
        cmocka_unit_test(the_largest_machine_fits),
        cmocka_unit_test(every_machine_gets_a_sound_layout),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
