/* Sizes so large that rounding them up to the alignment wraps round to a small one. Every operator
 * must refuse them. Some versions of libstdc++ do not. */
#include "tests/interface/forms.h"
#include "tests/support/support.h"

int main()
{
    for (const form &tried : forms) {
        REQUIRE(refuses(tried, SIZE_MAX));
        REQUIRE(refuses(tried, SIZE_MAX - WIDE_BYTES + 2));
    }
    return EXIT_SUCCESS;
}
