/* The twenty C++ allocation operators, as twelve pairs of a new and a delete that matches it. */
#pragma once

#include <cstddef>
#include <new>

constexpr std::size_t WIDE_BYTES = 512;
constexpr std::align_val_t WIDE{WIDE_BYTES};

enum { ARRAY = 1, ALIGNED = 2, NOTHROW = 4 };

struct form {
    int traits;
    void *(*allocate)(std::size_t size);
    void (*release)(void *block, std::size_t size);
};

#define FORM(traits, allocation, release)                                   \
    {                                                                       \
        traits, [](std::size_t size) { return allocation; },                \
            [](void *block, [[maybe_unused]] std::size_t size) { release; } \
    }

inline const form forms[] = {
    FORM(0, operator new(size), operator delete(block)),
    FORM(0, operator new(size), operator delete(block, size)),
    FORM(NOTHROW, operator new(size, std::nothrow), operator delete(block, std::nothrow)),
    FORM(ARRAY, operator new[](size), operator delete[](block)),
    FORM(ARRAY, operator new[](size), operator delete[](block, size)),
    FORM(ARRAY | NOTHROW, operator new[](size, std::nothrow),
                          operator delete[](block, std::nothrow)),
    FORM(ALIGNED, operator new(size, WIDE), operator delete(block, WIDE)),
    FORM(ALIGNED, operator new(size, WIDE), operator delete(block, size, WIDE)),
    FORM(ALIGNED | NOTHROW, operator new(size, WIDE, std::nothrow),
                            operator delete(block, WIDE, std::nothrow)),
    FORM(ALIGNED | ARRAY, operator new[](size, WIDE), operator delete[](block, WIDE)),
    FORM(ALIGNED | ARRAY, operator new[](size, WIDE), operator delete[](block, size, WIDE)),
    FORM(ALIGNED | ARRAY | NOTHROW, operator new[](size, WIDE, std::nothrow),
                                    operator delete[](block, WIDE, std::nothrow)),
};

/* Whether the form fails as it should: with null if it is nothrow, and else with bad_alloc. */
inline bool refuses(const form &tried, std::size_t size)
{
    try {
        return tried.allocate(size) == nullptr && (tried.traits & NOTHROW) != 0;
    } catch (const std::bad_alloc &) {
        return (tried.traits & NOTHROW) == 0;
    }
}
