/* Which caches belong to this process's threads, and which to threads that a fork left behind. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

void forks_start(void);

/* A number that differs from that of each of the process's ancestors. */
uint32_t fork_generation(void);

/* Whether it does so even after a fork that runs no handlers. */
bool fork_generation_is_sure(void);

/* Whether any thread of this process has a cache. */
bool threads_have_caches(void);
