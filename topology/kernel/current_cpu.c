#include "topology/kernel/current_cpu.h"

#include "topology/base/machine.h"
#include "topology/base/syscall.h"
#include "topology/kernel/vdso.h"

/* glibc registers an rseq area for every thread since 2.35. Before that these are null. */
extern const ptrdiff_t rseq_offset __asm__("__rseq_offset")
    __attribute__((weak, visibility("default")));
extern const unsigned int rseq_size __asm__("__rseq_size")
    __attribute__((weak, visibility("default")));

/* How the kernel's struct rseq begins. */
typedef struct {
    uint32_t cpu_id_start;
    int32_t cpu_id; /* negative while the thread is not registered */
} rseq_head;

#if defined(__x86_64__)
#define READ_THREAD_POINTER "mov %%fs:0, %0"
#else
#define READ_THREAD_POINTER "mrs %0, tpidr_el0"
#endif

typedef long cpu_reader(unsigned *cpu, unsigned *node, void *unused);

/* Both are set at start-up, and published with the topology. */
static cpu_reader *reader;
static uint32_t numbers_to_deal = 1;

static long read_by_system_call(unsigned *cpu, unsigned *node, void *unused)
{
    return raw_syscall(SYS_getcpu, (long)cpu, (long)node, (long)unused, 0, 0, 0);
}

/* Negative if the thread has no rseq area. */
static int32_t cpu_from_rseq(void)
{
    if (&rseq_size == NULL || rseq_size == 0)
        return -1;
    const char *thread = NULL;
    __asm__(READ_THREAD_POINTER : "=r"(thread));
    return ((const volatile rseq_head *)(const void *)(thread + rseq_offset))->cpu_id;
}

bool current_cpu_start(bool may_ask_kernel, uint32_t cpu_count)
{
    reader = (cpu_reader *)vdso_find("__vdso_getcpu");
    if (reader == NULL && may_ask_kernel)
        reader = read_by_system_call;
    numbers_to_deal = cpu_count != 0 ? cpu_count : 1;
    return reader != NULL || cpu_from_rseq() >= 0;
}

/* False if there is no way to tell. `node` may be NULL, or gets the kernel's id. */
static bool current_cpu_and_node(unsigned *cpu, unsigned *node)
{
    return reader != NULL && reader(cpu, node, NULL) == 0;
}

static uint32_t dealt_number(void)
{
    static _Atomic uint32_t threads_seen;
    static _Thread_local uint32_t turn; /* 0 until the thread has had one */
    if (turn == 0)
        turn = atomic_fetch_add_explicit(&threads_seen, 1, memory_order_relaxed) + 1;
    return (turn - 1) % numbers_to_deal;
}

static __attribute__((noinline)) uint32_t cpu_without_rseq(void)
{
    unsigned cpu = 0;
    return current_cpu_and_node(&cpu, NULL) ? cpu : dealt_number();
}

uint32_t current_cpu(void)
{
    int32_t cpu = cpu_from_rseq();
    return cpu >= 0 ? (uint32_t)cpu : cpu_without_rseq();
}

/* Where the kernel cannot be asked, which is on aarch64, firmware numbers a node's CPUs in a row.
 */
static int node_of_neighbour(const machine *found, uint32_t cpu)
{
    while (cpu != 0 && found->cpus[cpu].node == NO_NODE)
        cpu--;
    return found->cpus[cpu].node;
}

uint32_t topology_adopt_cpu(const topology *self, uint32_t cpu)
{
    uint32_t arena = cpu % self->arena_count;
    if (!self->machine->is_this_system)
        return arena;

    unsigned here = cpu;
    unsigned id = 0;
    int node = current_cpu_and_node(&here, &id) ? machine_find_node(self->machine, (int)id)
                                                : node_of_neighbour(self->machine, cpu);
    if (here != cpu)
        return arena; /* only a thread that runs there can learn the node */
    if (node != NO_NODE)
        arena = self->nodes[node].first_arena + cpu % self->nodes[node].arena_count;
    /* Threads that race here store the same value. */
    atomic_store_explicit(&self->cpu_arena[cpu], (uint16_t)arena, memory_order_relaxed);
    return arena;
}
