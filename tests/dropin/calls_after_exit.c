/* The heap is used after every destructor has run, when exit flushes a stream. A detached thread is
 * still busy then, and a new one starts. With MAIN_EXITS_FIRST, the main thread has long gone. */
#include "tests/dropin/dropin.h"

static void *kept;
static pthread_t main_thread;

static void *stay_busy(void *unused)
{
    for (;;)
        churn(NULL);
    return unused;
}

static ssize_t write_last(void *cookie, const char *bytes, size_t size)
{
    (void)cookie, (void)bytes, (void)size;
    REQUIRE(filled(kept, 9, 5000));
    free(kept);
    use_every_size(NULL);
    join_thread(start_thread(use_every_size, NULL));
    _exit(verdict(true, "the heap worked to the end"));
}

static void *leave(void *unused)
{
    (void)unused;
    if (MAIN_EXITS_FIRST)
        join_thread(main_thread);
    FILE *stream = fopencookie(NULL, "w", (cookie_io_functions_t){.write = write_last});
    REQUIRE(stream != NULL && fputc('x', stream) == 'x');
    exit(EXIT_FAILURE); /* unless write_last runs */
}

int main(void)
{
    kept = new_filled(5000, 9);
    main_thread = pthread_self();
    pthread_detach(start_thread(stay_busy, NULL));
    if (!MAIN_EXITS_FIRST)
        leave(NULL);
    start_thread(leave, NULL);
    pthread_exit(NULL);
}
