#include "tools/command/profile/whole_file.h"

#include <err.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <zlib.h>

#include "arenas/base/numbers.h"
#include "tools/command/words.h"

enum { PIECE_BYTES = 256 << 10 };

static void limit_size(const char *path, uint64_t size)
{
    if (size > (uint64_t)MOST_PROFILE_MIB * MIB)
        errx(EXIT_FAILURE, "%s is too large: the limit for a profile is %d MiB, uncompressed",
             quoted(path), MOST_PROFILE_MIB);
}

/* Unless it is to keep them, the pieces overwrite each other. No profile starts with a zero. */
static uint8_t *read_pieces(const char *path, gzFile file, bool keeps, size_t *size)
{
    uint8_t *contents = NULL;
    *size = 0;
    int count = PIECE_BYTES;
    bool may_be_profile = true;
    for (size_t pieces = 0; count == PIECE_BYTES && may_be_profile; pieces++) {
        if (keeps || pieces == 0)
            contents = with_room(contents, pieces, PIECE_BYTES);
        count = gzread(file, contents + (keeps ? *size : 0), PIECE_BYTES);
        may_be_profile = pieces != 0 || (count > 0 && contents[0] != 0);
        *size += count > 0 ? (size_t)count : 0;
        limit_size(path, *size);
    }
    int error = Z_OK;
    gzerror(file, &error);
    if (error == Z_ERRNO)
        err(EXIT_FAILURE, "cannot read %s", quoted(path));
    if (error == Z_OK && may_be_profile)
        return contents;
    free(contents);
    return NULL;
}

uint8_t *whole_file_read(const char *path, size_t *size)
{
    gzFile file = gzopen(path, "rbe");
    if (file == NULL)
        err(EXIT_FAILURE, "cannot read %s", quoted(path));
    /* What is too large is refused before it has taken any memory, unless it comes by a pipe. */
    struct stat facts;
    if (stat(path, &facts) == 0 && S_ISREG(facts.st_mode)) {
        limit_size(path, (uint64_t)facts.st_size);
        if (!gzdirect(file)) {
            free(read_pieces(path, file, false, size));
            gzrewind(file);
        }
    }
    uint8_t *contents = read_pieces(path, file, true, size);
    gzclose(file);
    return contents;
}
