/* A runtime gives each thread a stack of its own making, which also holds the thread's TLS, and
 * takes it away after the join. Half of the threads allocate only in their last key destructor. The
 * allocator must keep no pointer into a dead thread's TLS that it later follows. */
#include "tests/dropin/dropin.h"

enum { THREADS = 200, STACK_BYTES = 1 << 20 };

static pthread_key_t key;

static void on_thread_exit(void *value)
{
    if (reached_last_round(key, value))
        churn(NULL);
}

static void *allocate_late(void *unused)
{
    pthread_setspecific(key, (void *)1);
    return unused;
}

int main(void)
{
    churn(NULL);
    REQUIRE(pthread_key_create(&key, on_thread_exit) == 0);
    for (int i = 0; i < THREADS; i++) {
        void *stack =
            mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        pthread_attr_t attributes;
        pthread_t thread;
        pthread_attr_init(&attributes);
        REQUIRE(stack != MAP_FAILED && pthread_attr_setstack(&attributes, stack, STACK_BYTES) == 0);
        REQUIRE(pthread_create(&thread, &attributes, i % 2 ? churn : allocate_late, NULL) == 0);
        join_thread(thread);
        REQUIRE(mprotect(stack, STACK_BYTES, PROT_NONE) == 0);
        churn(NULL);
    }
    malloc_trim(0);
    mallinfo2();
    return verdict(true, "%d stacks taken away", THREADS);
}
