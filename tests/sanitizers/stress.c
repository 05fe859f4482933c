/* usage: stress-SANITIZER-BUILD [ROUNDS]
 *
 * Threads come and go, wander over the CPUs of two nodes, and allocate, resize, pass on and free
 * blocks of every kind. Start-up happens while the first of them run.
 *
 * Blocks are written with plain stores, so reuse that the allocator fails to order is a race. The
 * only order that the test adds is in the mailboxes, which few of the blocks go through. */
#include <errno.h>
#include <fcntl.h>
#include <sched.h>

#include "bench/contention/synthetic_machine.h"
#include "src/heap/background.h"
#include "src/heap/heap.h"
#include "src/heap/refusal.h"
#include "src/heap/resize.h"
#include "src/nodalloc.h"
#include "src/options/settings.h"
#include "tests/support/program.h"
#include "tests/support/statistics.h"

enum {
    LANE_COUNT = 6,
    DEFAULT_ROUNDS = 8,
    MOVES_PER_ROUND = 1000,
    SLOT_COUNT = 128,
    MAILBOX_COUNT = 16,
    BURST_BLOCKS = 1200,
    MARKED_BYTES = 256, /* at each end of a block */
};

static const machine_shape shape = {.nodes = 2, .l3s_per_node = 1, .cpus_per_l3 = 2};

/* A block starts with its size. */
typedef struct {
    size_t size;
} block;

/* A succession of threads, each of which inherits the blocks of the last. */
typedef struct {
    uint64_t random;
    block *slots[SLOT_COUNT];
} lane;

static _Atomic(block *) mailboxes[MAILBOX_COUNT];
static unsigned long rounds = DEFAULT_ROUNDS;
static int report_fd;

static size_t marked_bytes(size_t size)
{
    return smaller(size - sizeof(block), MARKED_BYTES);
}

static block *mark(void *memory, size_t size)
{
    REQUIRE(memory != NULL);
    block *self = memory;
    self->size = size;
    memset(self + 1, (int)size, marked_bytes(size));
    memset((char *)self + size - marked_bytes(size), (int)size, marked_bytes(size));
    return self;
}

static block *verified(block *self)
{
    size_t size = self->size;
    REQUIRE(filled(self + 1, (int)size, marked_bytes(size)));
    REQUIRE(filled((char *)self + size - marked_bytes(size), (int)size, marked_bytes(size)));
    return self;
}

static size_t pick_size(uint64_t *random)
{
    uint64_t rarity = random_below(random, 1024);
    if (rarity == 0)
        return LONGEST_RUN_BYTES / 2 + random_below(random, LONGEST_RUN_BYTES);
    return sizeof(block) + random_size(random, rarity < 128 ? 22 : 14);
}

static void *allocate_zeroed(size_t size)
{
    char *memory = heap_allocate_zeroed(size);
    REQUIRE(memory != NULL);
    size_t checked = smaller(size, MARKED_BYTES);
    REQUIRE(filled(memory, 0, checked) && filled(memory + size - checked, 0, checked));
    return memory;
}

static void *allocate_aligned(size_t alignment, size_t size)
{
    void *memory = heap_allocate_aligned(alignment, size);
    REQUIRE((uintptr_t)memory % alignment == 0);
    return memory;
}

static block *allocate(uint64_t *random)
{
    size_t size = pick_size(random);
    switch (random_below(random, 16)) {
    case 0:
        return mark(allocate_zeroed(size), size);
    case 1:
        return mark(allocate_aligned((size_t)16 << random_below(random, 19), size), size);
    case 2:
        return mark(nodalloc_signal_malloc(size), size);
    case 3: /* there are no nodes before start-up, and the baseline has one */
        if (arena_table_layout() == NULL)
            break;
        int node = (int)random_below(random, arena_table_layout()->node_count);
        return mark(nodalloc_malloc_on_node(size, node), size);
    default:
        break;
    }
    return mark(heap_allocate(size), size);
}

static block *resize(block *self, size_t size)
{
    size_t old_size = verified(self)->size;
    self = resize_block(self, size);
    REQUIRE(self != NULL && self->size == old_size);
    REQUIRE(filled(self + 1, (int)old_size, marked_bytes(smaller(size, old_size))));
    return mark(self, size);
}

static void change_slot(lane *self)
{
    block **slot = &self->slots[random_below(&self->random, SLOT_COUNT)];
    uint64_t choice = random_below(&self->random, 16);
    if (*slot == NULL) {
        *slot = allocate(&self->random);
    } else if (choice == 0) {
        *slot = atomic_exchange_explicit(&mailboxes[random_below(&self->random, MAILBOX_COUNT)],
                                         *slot, memory_order_acq_rel);
    } else if (choice == 4 && random_below(&self->random, 4) == 0) {
        size_t size = sizeof(block) + random_size(&self->random, 12);
        block *secret = nodalloc_secret_malloc(size);
        REQUIRE(secret != NULL || errno == ENOMEM); /* the limit on locked memory may be low */
        heap_free(secret != NULL ? verified(mark(secret, size)) : NULL);
    } else if (choice <= 2) {
        *slot = resize(*slot, choice == 1 ? pick_size(&self->random) : (*slot)->size / 2 * 3);
    } else {
        REQUIRE(nodalloc_node_of(*slot) < (int)shape.nodes);
        (choice == 3 ? nodalloc_signal_free : heap_free)(verified(*slot));
        *slot = NULL;
    }
}

/* Overflows a bin into the batch store and the anchors. */
static void burst(uint64_t *random)
{
    block *blocks[BURST_BLOCKS];
    size_t size = (size_t)16 << 2 * random_below(random, 5);
    for (size_t i = 0; i < BURST_BLOCKS; i++)
        blocks[i] = mark(heap_allocate(size), size);
    /* To an empty cache, this then looks like a thread that only frees. */
    if (random_below(random, 2) != 0)
        nodalloc_thread_flush();
    for (size_t left = BURST_BLOCKS; left > 0; left--) {
        block **next = &blocks[random_below(random, left)];
        heap_free_sized(verified(*next), size);
        *next = blocks[left - 1];
    }
}

static void do_something_rare(uint64_t *random)
{
    switch (random_below(random, 12)) {
    case 0:
        nodalloc_purge();
        break;
    case 1:
        nodalloc_thread_flush();
        break;
    case 2: { /* as after a refusal by the kernel */
        cache *own = thread_enter(FOR_UPKEEP);
        refusal_make_room(own, 1, 2);
        thread_leave(own);
        break;
    }
    case 3:
        nodalloc_set_thread_node((int)random_below(random, shape.nodes + 1) - 1);
        break;
    case 4:
        nodalloc_set_option("cache_total", random_below(random, 2) != 0 ? "1M" : "64M");
        break;
    case 5:
        REQUIRE(nodalloc_write_stats(report_fd, random_below(random, 2) ? "text" : "json") == 0);
        break;
    case 6:
    case 7:
        burst(random);
        break;
    default:
        synthetic_cpu = (uint32_t)random_below(random, shape_cpus(shape));
        sched_yield();
    }
}

static void *run_round(void *argument)
{
    lane *self = argument;
    synthetic_cpu = (uint32_t)random_below(&self->random, shape_cpus(shape));
    for (uint32_t i = 0; i < MOVES_PER_ROUND; i++) {
        if (random_below(&self->random, 100) == 0)
            do_something_rare(&self->random);
        else
            change_slot(self);
    }
    return NULL;
}

static void *run_lane(void *argument)
{
    lane *self = argument;
    for (unsigned long i = 0; i < rounds; i++)
        join_thread(start_thread(run_round, self));
    for (size_t i = 0; i < SLOT_COUNT; i++) {
        if (self->slots[i] != NULL)
            heap_free(verified(self->slots[i]));
    }
    return NULL;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        rounds = strtoul(argv[1], NULL, 10);
    report_fd = open("/dev/null", O_WRONLY | O_CLOEXEC);
    REQUIRE(report_fd >= 0);

    static lane lanes[LANE_COUNT];
    pthread_t threads[LANE_COUNT];
    for (uint32_t i = 0; i < LANE_COUNT; i++) {
        if (i == LANE_COUNT / 2)
            synthetic_machine_start(shape, environ);
        lanes[i].random = i;
        threads[i] = start_thread(run_lane, &lanes[i]);
    }
    if (EXTENDED && setting(OPTION_BACKGROUND_THREAD) != 0)
        background_start();
    for (uint32_t i = 0; i < LANE_COUNT; i++)
        join_thread(threads[i]);

    for (uint32_t i = 0; i < MAILBOX_COUNT; i++) {
        if (mailboxes[i] != NULL)
            nodalloc_signal_free(verified(mailboxes[i]));
    }
    /* The background thread may have a batch in hand, but that is in neither figure. */
    REQUIRE(statistic("memory.allocated") == 0);
    REQUIRE(statistic("memory.purged") != 0);
    return 0;
}
