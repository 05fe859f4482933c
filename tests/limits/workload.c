#include "tests/limits/workload.h"

#include <sched.h>
#include <semaphore.h>
#include <sys/mman.h>

enum { SMALLEST_PAGE = 4096, STEP_US = 10000, STEPS_PER_LOOK = 5, MOST_STEPS = 2000 };

size_range chosen_sizes(void)
{
    const struct {
        const char *name;
        size_range sizes;
    } known[] = {{"small", SMALL_SIZES},
                 {"medium", MEDIUM_SIZES},
                 {"mixed", MIXED_SIZES},
                 {"large", LARGE_SIZES},
                 {"mapped", MAPPED_SIZES}};
    const char *name = getenv("SIZES");
    REQUIRE(name != NULL);
    size_t i = 0;
    while (strcmp(known[i].name, name) != 0)
        REQUIRE(++i < COUNT_OF(known));
    return known[i].sizes;
}

/* Each doubling of the range is about as likely. */
static size_t next_size(spike *self)
{
    size_t doublings = 1;
    while (self->sizes.least << doublings < self->sizes.most)
        doublings++;
    size_t least = self->sizes.least << random_below(&self->random, doublings);
    size_t most = 2 * least < self->sizes.most ? 2 * least : self->sizes.most;
    return least + random_below(&self->random, most - least + 1);
}

static void *map_table(size_t count)
{
    void *table = mmap(NULL, count * sizeof(void *), PROT_READ | PROT_WRITE,
                       MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE, -1, 0);
    REQUIRE(table != MAP_FAILED);
    return table;
}

spike spike_plan(size_range sizes, size_t bytes)
{
    spike self = {.sizes = sizes, .bytes = bytes};
    for (size_t total = 0; total < bytes; self.room++)
        total += next_size(&self);
    self.blocks = map_table(self.room);
    return self;
}

void *spike_allocate(void *argument)
{
    spike *self = argument;
    self->random = 0;
    for (self->count = 0; self->count < self->room; self->count++) {
        size_t size = next_size(self);
        char *block = malloc(size);
        REQUIRE(block != NULL);
        for (size_t at = 0; at < size; at += SMALLEST_PAGE)
            block[at] = 1;
        block[size - 1] = 1;
        self->blocks[self->count] = block;
    }
    return NULL;
}

void *spike_free(void *argument)
{
    spike *self = argument;
    for (size_t i = 0; i < self->count; i++)
        free(self->blocks[i]);
    self->count = 0;
    return NULL;
}

void spike_shuffle(spike *self)
{
    for (size_t left = self->count; left > 1; left--) {
        size_t other = random_below(&self->random, left);
        void *block = self->blocks[other];
        self->blocks[other] = self->blocks[left - 1];
        self->blocks[left - 1] = block;
    }
}

void *spike_free_shuffled(void *self)
{
    spike_shuffle(self);
    return spike_free(self);
}

void spike_free_among_sleepers(spike *self, size_t threads)
{
    spike_shuffle(self);
    for (size_t i = 0; i < threads; i++) {
        size_t first = self->count * i / threads;
        spike part = {.blocks = self->blocks + first,
                      .count = self->count * (i + 1) / threads - first};
        run_then_sleep(spike_free, &part);
    }
    self->count = 0;
}

void cycle(size_t size, size_t count, size_t rounds)
{
    for (; rounds > 0; rounds--) {
        void **newest = NULL;
        for (size_t i = 0; i < count; i++) {
            void **block = new_filled(size, 1);
            *block = newest;
            newest = block;
        }
        while (newest != NULL) {
            void **block = newest;
            newest = *block;
            free(block);
        }
    }
}

void run_then_end(void *(*work)(void *), void *argument)
{
    join_thread(start_thread(work, argument));
}

typedef struct {
    void *(*work)(void *);
    void *argument;
    sem_t done;
} errand;

static void *work_and_sleep(void *argument)
{
    errand *self = argument;
    self->work(self->argument);
    sem_post(&self->done);
    sleep_for_ever();
}

void run_then_sleep(void *(*work)(void *), void *argument)
{
    errand self = {.work = work, .argument = argument};
    sem_init(&self.done, 0, 0);
    /* Too small for a huge page, which would drown the heap's figure. */
    start_thread_on_stack(work_and_sleep, &self, 256 * KIB);
    REQUIRE(sem_wait(&self.done) == 0);
}

static cpu_set_t allowed;

__attribute__((constructor)) static void remember_allowed_cpus(void)
{
    REQUIRE(sched_getaffinity(0, sizeof allowed, &allowed) == 0);
}

void move_to_cpu(unsigned ordinal)
{
    for (int cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, &allowed) || ordinal-- != 0)
            continue;
        cpu_set_t only;
        CPU_ZERO(&only);
        CPU_SET(cpu, &only);
        REQUIRE(sched_setaffinity(0, sizeof only, &only) == 0);
        return;
    }
    skip_because("it needs two CPUs");
}

void idle_step(void)
{
    usleep(STEP_US);
}

void light_traffic_step(void)
{
    static _Thread_local void *held;
    idle_step();
    if (held == NULL) {
        held = new_filled(64, 1);
    } else {
        free(held);
        held = NULL;
    }
}

void light_traffic_for(uint64_t duration_ms)
{
    for (uint64_t end = milliseconds() + duration_ms; milliseconds() < end;)
        light_traffic_step();
}

void wait_until_at_most(size_t (*measure)(void), size_t bound, void (*step)(void))
{
    uint64_t start = milliseconds();
    for (unsigned steps = 0; steps < MOST_STEPS; steps++) {
        if (steps % STEPS_PER_LOOK == 0 && measure() <= bound)
            break;
        step();
    }
    printf("    waited %u ms\n", (unsigned)(milliseconds() - start));
    REQUIRE_AT_MOST(measure(), bound);
}
