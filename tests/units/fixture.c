#include "tests/units/fixture.h"

#include <errno.h>
#include <signal.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>

#include "arenas/base/policy.h"
#include "src/options/settings.h"

enum { ARENAS = 256 };

/* One node. Every CPU has the first arena, and the others are for fresh_arena. */
static const topology *layout(void)
{
    static const topology_node node = {.usable = true, .arena_count = ARENAS};
    static const int32_t arena_node[ARENAS];
    static const topology self = {.node_count = 1,
                                  .nodes = &node,
                                  .arena_count = ARENAS,
                                  .arena_node = arena_node,
                                  .cpu_count = 1};
    return &self;
}

int reset_fixture(UNUSED void **state)
{
    on_system_call = NULL;
    on_step = NULL;
    settings_read(NULL);
    settings_apply(1);
    relaxed_store(&policy.huge_page_bytes, CHUNK_BYTES);
    relaxed_store(&policy.kernel_huge_pages, HUGE_AUTO);
    relaxed_store(&policy.group_limit, 0);
    relaxed_store(&policy.background, 0);
    if (arena_table_layout() == NULL)
        arena_table_start(layout(), false);
    return 0;
}

void set_option(const char *name, const char *value)
{
    option_id changed = OPTION_COUNT;
    assert_int_equal(settings_change(name, value, &changed), 0);
}

static arena *arena_on(page_heap *heap)
{
    static uint32_t made;
    assert_true(++made < ARENAS);
    arena *self = metadata_at(metadata_allocate(sizeof(arena), sizeof(arena)));
    self->number = self->first_sibling = FIRST_CPU_ARENA + made;
    self->sibling_count = 1;
    self->pages.heap = heap;
    relaxed_store(&arena_table[self->number], self);
    return self;
}

arena *fresh_arena(void)
{
    arena *self = arena_on(page_heap_create(PLACE_NONE, NO_NODE, false));
    /* Above the program, because the allocator's own lanes lie below it. */
    relaxed_store(&self->pages.heap->lane,
                  round_up((uintptr_t)&boot_heap, WINDOW_BYTES) + self->number * WINDOW_BYTES);
    return self;
}

arena *fresh_sibling(arena *first)
{
    arena *self = arena_on(first->pages.heap);
    self->first_sibling = first->number;
    self->sibling_count = first->sibling_count = 2;
    return self;
}

static long refused;

static int refuse(long number, long first, long second, long third)
{
    (void)first;
    (void)second;
    (void)third;
    return number == refused ? ENOMEM : 0;
}

void refuse_system_call(long number)
{
    refused = number;
    on_system_call = refuse;
}

bool is_resident(const void *address)
{
    unsigned char state = 0;
    void *page = (void *)round_down((uintptr_t)address, system_page_size());
    return mincore(page, 1, &state) == 0 && (state & 1) != 0;
}

bool stops_with(const char *fault, void (*misuse)(void *), void *argument)
{
    int ends[2];
    assert_int_equal(pipe(ends), 0);
    pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_DUMPABLE, 0); /* no core file */
        signal(SIGSEGV, SIG_DFL);  /* cmocka's handler would run the other tests */
        dup2(ends[1], STDERR_FILENO);
        misuse(argument);
        _exit(EXIT_SUCCESS);
    }
    close(ends[1]);
    int status = 0;
    assert_int_equal(waitpid(child, &status, 0), child);
    char line[256] = "";
    bool named = read(ends[0], line, sizeof line - 1) > 0 && strstr(line, fault) != NULL;
    close(ends[0]);
    return named && WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT;
}

void shuffle(void **blocks, size_t count, uint64_t *random)
{
    for (; count > 1; count--) {
        size_t other = random_below(random, count);
        void *block = blocks[other];
        blocks[other] = blocks[count - 1];
        blocks[count - 1] = block;
    }
}
