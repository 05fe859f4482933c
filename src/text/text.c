#include "src/text/text.h"

#include <errno.h>
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <time.h>

#include "topology/base/syscall.h"

/* A signal set as the kernel takes it. */
typedef uint64_t signal_set;

static signal_set signal_bit(int number)
{
    return (signal_set)1 << (number - 1);
}

static int write_all(int fd, const char *bytes, size_t count)
{
    while (count > 0) {
        long written = raw_syscall(SYS_write, fd, (long)bytes, (long)count, 0, 0, 0);
        if (written > 0) {
            bytes += written;
            count -= (size_t)written;
        } else if (written == -EAGAIN) {
            struct pollfd ready = {.fd = fd, .events = POLLOUT};
            long polled = raw_syscall(SYS_ppoll, (long)&ready, 1, 0, 0, 0, 0);
            if (syscall_failed(polled) && polled != -EINTR)
                return EAGAIN;
        } else if (written != -EINTR) {
            return written == 0 ? EIO : (int)-written;
        }
    }
    return 0;
}

/* A message from the allocator must not change how the program ends, so the signal that a failed
 * write raises is held back and then taken off, unless the program had one waiting already. */
static int write_without_signals(int fd, const char *bytes, size_t count)
{
    signal_set held = signal_bit(SIGPIPE) | signal_bit(SIGXFSZ);
    signal_set mask = 0;
    signal_set pending = 0;
    long masked =
        raw_syscall(SYS_rt_sigprocmask, SIG_BLOCK, (long)&held, (long)&mask, sizeof mask, 0, 0);
    raw_syscall(SYS_rt_sigpending, (long)&pending, sizeof pending, 0, 0, 0, 0);

    int error = write_all(fd, bytes, count);

    if (error == EPIPE || error == EFBIG) {
        signal_set raised = signal_bit(error == EPIPE ? SIGPIPE : SIGXFSZ) & ~pending;
        struct timespec now = {0};
        raw_syscall(SYS_rt_sigtimedwait, (long)&raised, 0, (long)&now, sizeof raised, 0, 0);
    }
    if (!syscall_failed(masked))
        raw_syscall(SYS_rt_sigprocmask, SIG_SETMASK, (long)&mask, 0, sizeof mask, 0, 0);
    return error;
}

text text_to_fd(int fd, char *buffer, size_t size)
{
    return (text){.buffer = buffer, .size = size, .fd = fd, .error = fd < 0 ? EBADF : 0};
}

int text_flush(text *self)
{
    if (self->error == 0 && self->length > 0)
        self->error = write_without_signals(self->fd, self->buffer, self->length);
    self->length = 0;
    return self->error;
}

text text_to_buffer(char *buffer, size_t size)
{
    buffer[0] = '\0';
    return (text){.buffer = buffer, .size = size - 1, .fd = -1};
}

const char *text_string(text *self)
{
    self->buffer[self->length] = '\0';
    return self->buffer;
}

void text_char(text *self, char byte)
{
    self->column = byte == '\n' ? 0 : self->column + 1;
    if (self->length == self->size && self->fd >= 0)
        text_flush(self);
    if (self->length < self->size)
        self->buffer[self->length++] = byte;
    else if (self->error == 0)
        self->error = ENOBUFS;
}

void text_bytes(text *self, const char *bytes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        text_char(self, bytes[i]);
}

void text_put(text *self, const char *string)
{
    text_bytes(self, string, strlen(string));
}

static void put_digits(text *self, uint64_t number, unsigned base, unsigned least_digits)
{
    char digits[sizeof "18446744073709551615"];
    size_t count = 0;
    do {
        digits[count++] = "0123456789abcdef"[number % base];
        number /= base;
    } while (number > 0);
    for (size_t width = count; width < least_digits; width++)
        text_char(self, '0');
    while (count > 0)
        text_char(self, digits[--count]);
}

void text_unsigned(text *self, uint64_t number)
{
    put_digits(self, number, 10, 1);
}

void text_signed(text *self, int64_t number)
{
    if (number < 0)
        text_char(self, '-');
    text_unsigned(self, number < 0 ? -(uint64_t)number : (uint64_t)number);
}

void text_hex(text *self, uint64_t number, unsigned least_digits)
{
    put_digits(self, number, 16, least_digits);
}

void text_human_size(text *self, uint64_t bytes)
{
    static const char *const units[] = {" B", " KiB", " MiB", " GiB", " TiB", " PiB", " EiB"};
    unsigned power = 0;
    while (power + 1 < sizeof units / sizeof *units && bytes >> (10 * (power + 1)) > 0)
        power++;

    uint64_t unit = (uint64_t)1 << (10 * power);
    uint64_t tenths = bytes / unit * 10 + (bytes % unit * 10 + unit / 2) / unit;
    if (power == 0 || tenths >= 1000) {
        text_unsigned(self, (tenths + 5) / 10);
    } else {
        text_unsigned(self, tenths / 10);
        text_char(self, '.');
        text_unsigned(self, tenths % 10);
    }
    text_put(self, units[power]);
}

void text_human_count(text *self, uint64_t count)
{
    static const char *const suffixes[] = {"", "k", "M", "G", "T", "P"};
    const char *const *suffix = suffixes;
    for (; count >= 1000000; count /= 1000)
        suffix++;
    text_unsigned(self, count);
    text_put(self, *suffix);
}

void text_pad(text *self, size_t column)
{
    while (self->column < column)
        text_char(self, ' ');
}

void text_right(text *self, const char *string, size_t column)
{
    size_t length = strlen(string);
    text_char(self, ' ');
    text_pad(self, column > length ? column - length : 0);
    text_bytes(self, string, length);
}

void text_quoted(text *self, const char *bytes, size_t count, size_t limit)
{
    static const char special[] = "\"\\\n\r\t";
    static const char escapes[] = "\"\\nrt";

    text_char(self, '"');
    for (size_t i = 0; i < count && i < limit; i++) {
        unsigned char byte = (unsigned char)bytes[i];
        const char *found = memchr(special, byte, sizeof special - 1);
        if (found != NULL) {
            text_char(self, '\\');
            text_char(self, escapes[found - special]);
        } else if (byte < ' ' || byte > '~') {
            text_put(self, "\\x");
            text_hex(self, byte, 2);
        } else {
            text_char(self, bytes[i]);
        }
    }
    text_put(self, count > limit ? "...\"" : "\"");
}
