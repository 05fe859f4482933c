/* Reading the library's figures and reports inside a cmocka test. */
#pragma once

#include <sys/mman.h>

#include "src/nodalloc.h"
#include "tests/support/cmocka.h"
#include "tests/support/support.h"

static inline uint64_t figure(const char *name)
{
    uint64_t value = 0;
    assert_int_equal(nodalloc_get_stat(name, &value), 0);
    return value;
}

/* Closes `fd`. The text lasts until the next call. */
static inline const char *contents_of(int fd)
{
    static char text[1 << 20];
    ssize_t length = pread(fd, text, sizeof text - 1, 0);
    assert_true(length >= 0);
    text[length] = '\0';
    close(fd);
    return text;
}

static inline const char *report_in(const char *format)
{
    int fd = memfd_create("report", 0);
    assert_int_equal(nodalloc_write_stats(fd, format), 0);
    return contents_of(fd);
}

static inline bool is_baseline(void)
{
    return strstr(report_in("json"), "\"build\":\"baseline\"") != NULL;
}
