/* The first allocation comes from the C library while it holds a lock, as its table of exit
 * handlers (with AT_FORK, of fork handlers) grows. An allocator that registers a handler on first
 * use waits for that lock for ever. The handlers allocate too. */
#include "tests/dropin/dropin.h"

enum { HANDLERS = 100, PATIENCE_SECONDS = 10 };

static void handler(void)
{
    free(new_filled(100, 1));
}

BEFORE_CONSTRUCTORS(register_handlers)
{
    alarm(PATIENCE_SECONDS);
    for (int i = 0; i < HANDLERS; i++)
        REQUIRE((AT_FORK ? pthread_atfork(handler, handler, handler) : atexit(handler)) == 0);
}

int main(void)
{
    pid_t child = fork();
    use_every_size(NULL);
    if (child == 0)
        exit(EXIT_SUCCESS);
    return verdict(child_succeeds(child), "forked and exited with %d handlers", HANDLERS);
}
