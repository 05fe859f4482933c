/* A program whose threads want larger caches than they may have: churn [serve]
 *
 * One after another, each thread goes round a working set, frees it and stays. So what the caches
 * keep is most of the process's memory. With `serve`, it then makes the file "ready" and waits. */
#include <fcntl.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { THREADS = 16, ROUNDS = 12, BLOCKS = 4000, SIZES = 16, STEP = 64 };

static sem_t done;

static void *churn(void *unused)
{
    static void *blocks[BLOCKS];
    for (int round = 0; round < ROUNDS; round++) {
        for (size_t i = 0; i < BLOCKS; i++) {
            size_t size = STEP * (1 + i % SIZES);
            blocks[i] = memset(malloc(size), 1, size);
        }
        for (size_t i = 0; i < BLOCKS; i++)
            free(blocks[i]);
    }
    sem_post(&done);
    pause();
    return unused;
}

int main(int count, char **words)
{
    const char *mode = count > 1 ? words[1] : "";
    sem_init(&done, 0, 0);
    for (int i = 0; i < THREADS; i++) {
        pthread_t thread;
        if (pthread_create(&thread, NULL, churn, NULL) != 0 || sem_wait(&done) != 0)
            abort();
    }
    if (strcmp(mode, "serve") == 0 && creat("ready", 0600) >= 0)
        pause();
    return 0;
}
