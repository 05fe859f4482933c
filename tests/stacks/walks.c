/* On a sound stack the unwinder agrees with the compiler's. On any other it ends without a fault.
 *
 * usage: walks [without-madvise] */
#include <link.h>
#include <signal.h>
#include <sys/mman.h>
#include <ucontext.h>
#include <unwind.h>

#include "tests/stacks/exported.h"
#include "tests/support/program.h"
#include "tests/support/seccomp.h"

#define OUT_OF_LINE __attribute__((noinline))

enum { MOST_FRAMES = 128 };

typedef struct {
    size_t depth;
    uintptr_t functions[MOST_FRAMES];
} trace;

static bool note_frame(void *context, uintptr_t address, uintptr_t function)
{
    trace *self = context;
    REQUIRE(function <= address);
    self->functions[self->depth++] = function;
    return self->depth < MOST_FRAMES;
}

static _Unwind_Reason_Code note_compilers_frame(struct _Unwind_Context *frame, void *context)
{
    return _Unwind_GetIP(frame) != 0 &&
                   note_frame(context, _Unwind_GetIP(frame), _Unwind_GetRegionStart(frame))
               ? _URC_NO_REASON
               : _URC_END_OF_STACK;
}

static size_t comparisons;

static OUT_OF_LINE void compare_traces(void)
{
    trace ours = {0};
    trace compilers = {0};
    errno = EDOM;
    walk_stack(note_frame, &ours);
    REQUIRE(errno == EDOM);
    _Unwind_Backtrace(note_compilers_frame, &compilers);
    REQUIRE(ours.depth >= 3 && ours.depth == compilers.depth);
    size_t differences = 0;
    for (size_t i = 0; i < ours.depth; i++)
        differences += ours.functions[i] != compilers.functions[i];
#ifdef __aarch64__
    differences -= differences != 0; /* a signal's trampoline has no table to name its start */
#endif
    REQUIRE(differences == 0);
    comparisons++;
}

static int compare_in_qsort(const void *left, const void *right)
{
    compare_traces();
    return *(const char *)left - *(const char *)right;
}

static void handle_signal(int number)
{
    (void)number;
    compare_traces();
}

/* GCC describes such a frame by expressions. */
static OUT_OF_LINE void with_odd_frames(size_t depth)
{
    _Alignas(128) char aligned[128] = "cba";
    char varying[depth * 3000 + 1];
    __asm__ volatile("" : : "r"(aligned), "r"(varying) : "memory");
    if (depth > 0)
        with_odd_frames(depth - 1);
    qsort(aligned, 3, 1, compare_in_qsort);
    raise(SIGUSR1);
    raise(SIGUSR2);
}

static void *in_thread(void *unused)
{
    with_odd_frames(3);
    return unused;
}

static void sound_stacks_are_walked_whole(void)
{
    static char other_stack[256 * KIB];
    REQUIRE(sigaltstack(&(stack_t){.ss_sp = other_stack, .ss_size = sizeof other_stack}, NULL) ==
            0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = handle_signal}, NULL);
    sigaction(SIGUSR2, &(struct sigaction){.sa_handler = handle_signal, .sa_flags = SA_ONSTACK},
              NULL);
    with_odd_frames(10);
    join_thread(start_thread(in_thread, NULL));
    REQUIRE(comparisons >= 60);
}

/* Below its guard, the coroutine's stack ends in words that the test chooses. */
enum { STACK_BYTES = 128 << 10, GUARD_BYTES = 64 << 10, MOST_JUNK = 200, ROUNDS = 30000 };

static struct {
    uintptr_t start, size;
} code[16];
static size_t code_count;
static char *stack, *guard, *jit_code;
static ucontext_t outside;
static trace last;

static int note_code(struct dl_phdr_info *file, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    for (size_t i = 0; i < file->dlpi_phnum && code_count < COUNT_OF(code); i++) {
        if (file->dlpi_phdr[i].p_type == PT_LOAD && (file->dlpi_phdr[i].p_flags & PF_X) != 0) {
            code[code_count].start = file->dlpi_addr + file->dlpi_phdr[i].p_vaddr;
            code[code_count++].size = file->dlpi_phdr[i].p_memsz;
        }
    }
    return 0;
}

static uintptr_t junk(void)
{
    uintptr_t any = (uintptr_t)random() << 33 ^ (uintptr_t)random();
    size_t file = (size_t)random() % code_count;
    struct sigaction installed;
    switch (random() % 12) {
    case 0:
        return any;
    case 1:
        return (uintptr_t)guard - 2048 + any % 512 * 8;
    case 2:
        return (uintptr_t)jit_code + any % 4096;
    case 3:
        return any % 64;
    case 4: /* the return from a signal, whose table restores every register */
        sigaction(SIGUSR1, NULL, &installed);
        return (uintptr_t)installed.sa_restorer;
    default:
        return code[file].start + any % code[file].size;
    }
}

static OUT_OF_LINE void coroutine(void)
{
    last.depth = 0;
    walk_stack(note_frame, &last);
    setcontext(&outside);
}

static void jump_to_coroutine(uintptr_t *top, uintptr_t frame_pointer, uintptr_t link)
{
#ifdef __x86_64__
    (void)link;
    __asm__ volatile("mov %0, %%rsp; mov %1, %%rbp; jmp *%2"
                     :
                     : "D"(top - 1), "S"(frame_pointer), "a"(coroutine)
                     : "memory");
#else
    register uintptr_t *x0 __asm__("x0") = top;
    register uintptr_t x1 __asm__("x1") = frame_pointer;
    register uintptr_t x2 __asm__("x2") = link;
    register void (*x16)(void) __asm__("x16") = coroutine;
    __asm__ volatile("mov sp, x0; mov x29, x1; mov x30, x2; br x16"
                     :
                     : "r"(x0), "r"(x1), "r"(x2), "r"(x16)
                     : "memory");
#endif
}

static OUT_OF_LINE void walk_below_junk(void)
{
    static bool has_run;
    has_run = false;
    REQUIRE(getcontext(&outside) == 0);
    if (has_run)
        return;
    has_run = true;
    uintptr_t *top = (uintptr_t *)guard - random() % MOST_JUNK / 2 * 2;
    for (uintptr_t *word = top - 1; word < (uintptr_t *)guard; word++)
        *word = junk();
    jump_to_coroutine(top, junk(), junk());
}

static void junk_ends_the_trace(void)
{
    dl_iterate_phdr(note_code, NULL);
    stack = mmap(NULL, STACK_BYTES + 2 * GUARD_BYTES, PROT_READ | PROT_WRITE,
                 MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    REQUIRE(stack != MAP_FAILED);
    guard = stack + STACK_BYTES;
    jit_code = guard + GUARD_BYTES;
    REQUIRE(mprotect(guard, GUARD_BYTES, PROT_NONE) == 0);
    REQUIRE(mprotect(jit_code, GUARD_BYTES, PROT_EXEC) == 0);
    size_t followed = 0;
    for (int round = 0; round < ROUNDS; round++) {
        if (round == ROUNDS / 2)
            REQUIRE(munmap(guard, GUARD_BYTES) == 0);
        walk_below_junk();
        REQUIRE(last.depth >= 1 && last.functions[0] == (uintptr_t)coroutine);
        followed += last.depth > 2;
    }
    REQUIRE(followed > ROUNDS / 10);
}

int main(int argc, char **argv)
{
    (void)argv;
    if (argc > 1)
        refuse_system_call(SYS_madvise);
    RUN_CASE(sound_stacks_are_walked_whole);
    RUN_CASE(junk_ends_the_trace);
}
