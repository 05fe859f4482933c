/* System calls that no wrapper can intercept and that leave errno alone.
 *
 * Tracing layers wrap open, mmap and even syscall, and allocate inside their wrappers. */
#pragma once

#include <stdbool.h>
#include <sys/syscall.h>

#if defined(NODALLOC_SYSCALL_HOOK)
/* A test build supplies this, to count calls or to make them fail. */
long raw_syscall(long number, long a, long b, long c, long d, long e, long f);
#define KERNEL_ENTRY kernel_syscall
#else
#define KERNEL_ENTRY raw_syscall
#endif

/* Returns the kernel's result: a negated errno value on failure. */
#if defined(__x86_64__)
static inline long KERNEL_ENTRY(long number, long a, long b, long c, long d, long e, long f)
{
    register long r10 __asm__("r10") = d;
    register long r8 __asm__("r8") = e;
    register long r9 __asm__("r9") = f;
    __asm__ volatile("syscall"
                     : "+a"(number)
                     : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9)
                     : "rcx", "r11", "memory");
    return number;
}
#elif defined(__aarch64__)
static inline long KERNEL_ENTRY(long number, long a, long b, long c, long d, long e, long f)
{
    register long x8 __asm__("x8") = number;
    register long x0 __asm__("x0") = a;
    register long x1 __asm__("x1") = b;
    register long x2 __asm__("x2") = c;
    register long x3 __asm__("x3") = d;
    register long x4 __asm__("x4") = e;
    register long x5 __asm__("x5") = f;
    __asm__ volatile("svc 0"
                     : "+r"(x0)
                     : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5)
                     : "memory");
    return x0;
}
#else
#error "nodalloc runs on x86-64 and aarch64"
#endif

static inline bool syscall_failed(long result)
{
    return (unsigned long)result > -4096UL;
}
