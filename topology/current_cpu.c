#include <errno.h>
#include <sched.h>

#include "topology/machine.h"
#include "topology/syscall.h"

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

static __attribute__((noinline)) uint32_t cpu_without_rseq(void)
{
    int saved_errno = errno;
    int cpu = sched_getcpu();
    errno = saved_errno;
    return cpu < 0 ? 0 : (uint32_t)cpu;
}

uint32_t current_cpu(void)
{
    if (&rseq_size == NULL || rseq_size == 0)
        return cpu_without_rseq();
    const char *thread = NULL;
    __asm__(READ_THREAD_POINTER : "=r"(thread));
    int32_t cpu = ((const volatile rseq_head *)(const void *)(thread + rseq_offset))->cpu_id;
    return cpu < 0 ? cpu_without_rseq() : (uint32_t)cpu;
}

uint32_t topology_adopt_cpu(const topology *self, uint32_t cpu)
{
    uint32_t arena = cpu % self->arena_count;
    if (!self->machine->is_this_system)
        return arena;

    unsigned here = 0;
    unsigned id = 0;
    if (!syscall_failed(raw_syscall(SYS_getcpu, (long)&here, (long)&id, 0, 0, 0, 0))) {
        if (here != cpu)
            return arena; /* only a thread that runs there can learn the node */
        int node = machine_find_node(self->machine, (int)id);
        if (node != NO_NODE)
            arena = self->nodes[node].first_arena + cpu % self->nodes[node].arena_count;
    }
    /* Threads that race here store the same value. */
    atomic_store_explicit(&self->cpu_arena[cpu], (uint16_t)arena, memory_order_relaxed);
    return arena;
}
