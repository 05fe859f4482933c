/* A program replaces only the four operators at the end of the standard's chain, and puts a header
 * before each block. The other sixteen must all go through them. */
#include "tests/interface/forms.h"
#include "tests/support/program.h"

static int live;

static void *with_header(std::size_t size, std::size_t header)
{
    char *start = static_cast<char *>(aligned_alloc(header, header + size));
    if (start == nullptr)
        throw std::bad_alloc();
    live++;
    return start + header;
}

static void free_with_header(void *block, std::size_t header)
{
    live--;
    free(static_cast<char *>(block) - header);
}

void *operator new(std::size_t size)
{
    return with_header(size, 16);
}

void *operator new(std::size_t size, std::align_val_t alignment)
{
    return with_header(size, static_cast<std::size_t>(alignment));
}

void operator delete(void *block) noexcept
{
    free_with_header(block, 16);
}

void operator delete(void *block, std::align_val_t alignment) noexcept
{
    free_with_header(block, static_cast<std::size_t>(alignment));
}

int main()
{
    for (const form &tried : forms) {
        void *block = tried.allocate(100);
        REQUIRE(block != nullptr && live == 1);
        tried.release(block, 100);
        REQUIRE(live == 0);
        REQUIRE(refuses(tried, SIZE_MAX / 8));
    }
    return EXIT_SUCCESS;
}
