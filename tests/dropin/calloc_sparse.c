/* Sparse tables, 128 MiB in all, are made with calloc, barely used, freed and made again. The pages
 * must read as zero without being touched by the allocator, which on a NUMA machine would also
 * decide where they all live. TABLES is how many there are. */
#include "tests/dropin/dropin.h"

enum { TABLE_BYTES = (128 << 20) / TABLES, STRIDE = 32 << 20, LIMIT_MIB = 32 };

int main(void)
{
    char *tables[TABLES];
    long before = status_kib("VmRSS");
    for (int round = 0; round < 2; round++) {
        for (int i = 0; i < TABLES; i++) {
            tables[i] = calloc(TABLE_BYTES / 8, 8);
            REQUIRE(tables[i] != NULL);
            for (size_t at = 100; at < TABLE_BYTES; at += STRIDE)
                REQUIRE(tables[i][at]++ == 0);
        }
        for (int i = 0; i < TABLES; i++)
            free(tables[i]);
    }
    long peak = status_kib("VmHWM") - before;
    return verdict(peak <= LIMIT_MIB * 1024L, "%ld MiB resident of 128 (limit %d)", peak / 1024,
                   LIMIT_MIB);
}
