/* Two MPI ranks swap buffers that are freed and allocated anew, from small to very large. */
#include <dlfcn.h>
#include <mpi.h>

#include "tests/support/support.h"

static void swap(int rank, size_t size, int round)
{
    char *sent = malloc(size);
    char *received = malloc(size);
    REQUIRE(sent != NULL && received != NULL);
    memset(sent, 2 * round + rank, size);
    REQUIRE(MPI_Sendrecv(sent, (int)size, MPI_BYTE, 1 - rank, 0, received, (int)size, MPI_BYTE,
                         1 - rank, 0, MPI_COMM_WORLD, MPI_STATUS_IGNORE) == MPI_SUCCESS);
    REQUIRE(filled(received, 2 * round + 1 - rank, size));
    free(sent);
    free(received);
}

int main(int argc, char **argv)
{
    static const size_t sizes[] = {100, 40000, MIB, 33 * MIB, MIB, 40000, 100};
    REQUIRE(dlsym(RTLD_DEFAULT, "nodalloc_version") != NULL);
    int rank = 0;
    int rank_count = 0;
    REQUIRE(MPI_Init(&argc, &argv) == MPI_SUCCESS);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &rank_count);
    REQUIRE(rank_count == 2);
    for (size_t round = 0; round < COUNT_OF(sizes); round++)
        swap(rank, sizes[round], (int)round + 1);
    REQUIRE(MPI_Finalize() == MPI_SUCCESS);
    if (rank == 0)
        puts("swapped");
    return EXIT_SUCCESS;
}
