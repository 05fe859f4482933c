/* A process to look into. It obeys one line of standard input at a time, and answers each with a
 * line. In between it makes no call of the allocator. */
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <sys/prctl.h>

#include "src/nodalloc.h"
#include "tests/support/support.h"

enum { MOST_BLOCKS = 1 << 20, LINE_BYTES = 256, CHURNING_THREADS = 3 };

static void *blocks[MOST_BLOCKS];
static size_t block_count;
static char **arguments;

/* `node` is -1 for the thread's own. */
static size_t hold(size_t size, size_t count, int node, bool touch)
{
    size_t usable = 0;
    for (; count > 0; count--) {
        void *block = node < 0 ? malloc(size) : nodalloc_malloc_on_node(size, node);
        if (block == NULL)
            break;
        REQUIRE(block_count < MOST_BLOCKS);
        blocks[block_count++] = touch ? memset(block, 1, size) : block;
        usable += malloc_usable_size(block);
    }
    return usable;
}

/* Keeps one block in every `step`, or with 0 none. */
static size_t thin(size_t step)
{
    size_t kept = 0;
    for (size_t i = 0; i < block_count; i++) {
        if (step != 0 && i % step == 0)
            blocks[kept++] = blocks[i];
        else
            free(blocks[i]);
    }
    return block_count = kept;
}

static void *churn_briefly(void *seed)
{
    uint64_t random = (uintptr_t)seed;
    void *own[256] = {0};
    for (int turn = 0; turn < 2000; turn++) {
        void **slot = &own[random_below(&random, COUNT_OF(own))];
        free(*slot);
        *slot = malloc(random_size(&random, turn % 100 == 0 ? 26 : 16));
    }
    for (size_t i = 0; i < COUNT_OF(own); i++)
        free(own[i]);
    return NULL;
}

static void *churn(void *unused)
{
    for (uintptr_t seed = 1; seed != 0; seed++) {
        pthread_t thread;
        REQUIRE(pthread_create(&thread, NULL, churn_briefly, (void *)seed) == 0);
        pthread_join(thread, NULL);
    }
    return unused;
}

static void *hit_the_cache(void *unused)
{
    for (;;)
        free(malloc(64));
    return unused;
}

static void *obey(void *unused);

static size_t start_threads(void *(*body)(void *), size_t count)
{
    pthread_t thread;
    for (size_t i = 0; i < count; i++)
        REQUIRE(pthread_create(&thread, NULL, body, NULL) == 0);
    return count;
}

/* Over the arguments, as servers do. */
static size_t set_title(const char *title)
{
    char *end = arguments[0];
    for (char **each = arguments; *each != NULL; each++)
        end = *each + strlen(*each);
    size_t room = (size_t)(end - arguments[0]);
    REQUIRE(strlen(title) < room);
    memset(arguments[0], ' ', room);
    memcpy(arguments[0], title, strlen(title));
    return room;
}

/* Workers end with their parent. With a pause of 0 they never allocate. Returns the last one's id.
 */
static size_t fork_workers(size_t count, size_t pause_ms)
{
    pid_t worker = 0;
    pid_t parent = getpid();
    for (; count > 0; count--) {
        int ready[2];
        REQUIRE(pipe(ready) == 0);
        worker = fork();
        REQUIRE(worker >= 0);
        if (worker != 0) {
            close(ready[1]);
            REQUIRE(read(ready[0], &(char){0}, 1) == 0);
            close(ready[0]);
            continue;
        }
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
        close(ready[1]);
        while (getppid() == parent) {
            if (pause_ms == 0)
                pause();
            free(malloc(64));
            usleep((useconds_t)pause_ms * 1000);
        }
        _exit(0);
    }
    return (size_t)worker;
}

static size_t carry_out(char *line)
{
    const char *verb = strsep(&line, " ");
    char *rest = line != NULL ? line : "";
    size_t first = strtoull(rest, &rest, 10);
    size_t second = strtoull(rest, &rest, 10);
    if (strcmp(verb, "hold") == 0 || strcmp(verb, "reserve") == 0)
        return hold(first, second, *rest != '\0' ? (int)strtol(rest, NULL, 10) : -1, *verb == 'h');
    if (strcmp(verb, "secret") == 0)
        return malloc_usable_size(nodalloc_secret_malloc(first));
    if (strcmp(verb, "thin") == 0)
        return thin(first);
    if (strcmp(verb, "purge") == 0)
        return nodalloc_purge();
    if (strcmp(verb, "node") == 0)
        return (size_t)nodalloc_set_thread_node((int)first);
    if (strcmp(verb, "churn") == 0)
        return start_threads(churn, CHURNING_THREADS);
    if (strcmp(verb, "spin") == 0)
        return start_threads(hit_the_cache, 1);
    if (strcmp(verb, "fork") == 0)
        return fork_workers(first, second);
    if (strcmp(verb, "title") == 0)
        return set_title(line != NULL ? line : "");
    if (strcmp(verb, "name") == 0)
        return (size_t)prctl(PR_SET_NAME, line);
    if (strcmp(verb, "allocate") == 0) {
        for (size_t i = 0; i < first; i++)
            free(malloc(64));
    } else if (strcmp(verb, "flush") == 0) {
        nodalloc_thread_flush();
    } else if (strcmp(verb, "end_main") == 0) {
        start_threads(obey, 1);
        REQUIRE(write(STDOUT_FILENO, "0\n", 2) == 2);
        pthread_exit(NULL);
    } else if (strcmp(verb, "exec") == 0) {
        REQUIRE(execlp(rest, rest, NULL) == 0);
    }
    return 0;
}

static void *obey(void *unused)
{
    char line[LINE_BYTES];
    for (size_t length = 0; length < sizeof line && read(STDIN_FILENO, &line[length], 1) == 1;) {
        if (line[length++] != '\n')
            continue;
        line[length - 1] = '\0';
        length = 0;
        if (strcmp(line, "json") == 0 || strcmp(line, "text") == 0) {
            REQUIRE(nodalloc_write_stats(STDOUT_FILENO, line) == 0);
            continue;
        }
        int size = snprintf(line, sizeof line, "%zu\n", carry_out(line));
        REQUIRE(write(STDOUT_FILENO, line, (size_t)size) == size);
    }
    exit(EXIT_SUCCESS);
    return unused;
}

int main(int argc, char **argv)
{
    (void)argc;
    arguments = argv;
    /* Where Yama lets only an ancestor trace. */
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    obey(NULL);
}
