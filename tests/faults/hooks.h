/* Where a test can step into the allocator. */
#pragma once

#include "arenas/base/atomics.h"
#include "topology/base/syscall.h"

/* Sees each system call, raw or through the C library, with its first three arguments. Returns 0 to
 * let it go ahead, or the errno value with which it is to fail. */
typedef int system_call_hook(long number, long first, long second, long third);

/* Runs just before each atomic access, as another thread might. It is not re-entered. */
typedef void step_hook(const volatile void *address, step_kind kind);

/* Either may be NULL. Volatile, because malloc is declared never to read a program's variables. */
extern system_call_hook *volatile on_system_call;
extern step_hook *volatile on_step;
