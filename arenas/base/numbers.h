/* Small arithmetic. */
#pragma once

#include <stddef.h>
#include <stdint.h>

#define KIB ((size_t)1 << 10)
#define MIB ((size_t)1 << 20)

/* 2^64 over the golden ratio. Its multiples are spread evenly, which suits a hash. */
#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)

/* Marks zeroed data of a page or more. The linker puts it after the small variables, which then
 * share a page. Each page that start-up touches costs every process a fault or two. */
#define LARGE_TABLE __attribute__((section(".bss.tables")))
/* The one that comes first, and so starts in their page. */
#define FIRST_LARGE_TABLE __attribute__((section(".bss.first_table")))

/* Hides where a value came from. GCC would work out a part that several addresses share in an
 * instruction of its own, where each access can do so for nothing. */
#if defined(__x86_64__) /* naming the registers also spares malloc a move of its result */
#define keep_apart(variable) __asm__ volatile("" : "+c"(variable))
#define keep_as_result(variable) __asm__ volatile("" : "+a"(variable))
#else
#define keep_apart(variable) __asm__ volatile("" : "+r"(variable))
#define keep_as_result(variable) ((void)0)
#endif

static inline size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

static inline size_t larger(size_t a, size_t b)
{
    return a > b ? a : b;
}

/* `a` less `b`, or 0. */
static inline size_t excess(size_t a, size_t b)
{
    return a > b ? a - b : 0;
}

/* `step` is a power of two. */
static inline size_t round_down(size_t value, size_t step)
{
    return value & ~(step - 1);
}

static inline size_t round_up(size_t value, size_t step)
{
    return round_down(value + step - 1, step);
}

/* Neither takes 0. */
static inline uint32_t lowest_bit(uint64_t bits)
{
    return (uint32_t)__builtin_ctzll(bits);
}

static inline uint32_t highest_bit(uint64_t bits)
{
    return 63 - (uint32_t)__builtin_clzll(bits);
}
