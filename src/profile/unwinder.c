#include "src/profile/unwinder.h"

#include <signal.h>
#include <stddef.h>
#include <ucontext.h>

#include "src/profile/frame_rules.h"
#include "src/profile/peek.h"

typedef struct {
    uintptr_t registers[REGISTER_COUNT];
    uintptr_t next_instruction;
    bool was_interrupted; /* or else it has made a call */
} frame;

/* DW_OP_ constants: those that compilers, glibc and hand-written assembly use for frames. */
enum {
    DEREFERENCE = 0x06,
    FIRST_CONSTANT = 0x08, /* unsigned and signed, of 1, 2, 4 and 8 bytes */
    UNSIGNED_CONSTANT = 0x10,
    SIGNED_CONSTANT,
    DROP = 0x13,
    AND = 0x1a,
    MINUS = 0x1c,
    MULTIPLY = 0x1e,
    PLUS = 0x22,
    PLUS_CONSTANT,
    SHIFT_LEFT,
    AT_LEAST = 0x2a,
    FIRST_LITERAL = 0x30,
    FIRST_REGISTER_SUM = 0x70,
    LITERAL_COUNT = 32,
    MOST_OPERANDS = 8, /* the longest of those expressions needs four */
};

/* For an operation that pushes a value, and pops none. */
static bool read_operand(const frame *now, uint8_t code, const uint8_t **at, uintptr_t *value)
{
    if (code >= FIRST_CONSTANT && code < UNSIGNED_CONSTANT)
        *value = dwarf_fixed(at, 1U << (code - FIRST_CONSTANT) / 2, code % 2 != 0);
    else if (code == UNSIGNED_CONSTANT)
        *value = dwarf_unsigned(at);
    else if (code == SIGNED_CONSTANT)
        *value = (uintptr_t)dwarf_signed(at);
    else if (code >= FIRST_LITERAL && code < FIRST_LITERAL + LITERAL_COUNT)
        *value = (uintptr_t)(code - FIRST_LITERAL);
    else if (code >= FIRST_REGISTER_SUM && code < FIRST_REGISTER_SUM + REGISTER_COUNT)
        *value = now->registers[code - FIRST_REGISTER_SUM] + (uintptr_t)dwarf_signed(at);
    else
        return false;
    return true;
}

static bool combine(uint8_t code, uintptr_t *left, uintptr_t right)
{
    switch (code) {
    case AND:
        *left &= right;
        return true;
    case MINUS:
        *left -= right;
        return true;
    case MULTIPLY:
        *left *= right;
        return true;
    case PLUS:
        *left += right;
        return true;
    case SHIFT_LEFT:
        *left <<= right % 64;
        return true;
    case AT_LEAST:
        *left = (intptr_t)*left >= (intptr_t)right;
        return true;
    default:
        return code == DROP;
    }
}

/* `value` is the first operand, and then the result. */
static bool evaluate(const frame *now, readable_pages *stack, const uint8_t *at, uintptr_t *value)
{
    uintptr_t operands[MOST_OPERANDS] = {0, *value};
    size_t top = 1;
    uint64_t length = dwarf_unsigned(&at);
    for (const uint8_t *end = at + length; at < end;) {
        uint8_t code = *at++;
        if (top + 1 < MOST_OPERANDS && read_operand(now, code, &at, &operands[top + 1]))
            top++;
        else if (code == PLUS_CONSTANT)
            operands[top] += dwarf_unsigned(&at);
        else if (top > 0 && combine(code, &operands[top - 1], operands[top]))
            top--;
        else if (code != DEREFERENCE || !peek(stack, operands[top], &operands[top]))
            return false;
    }
    *value = operands[top];
    return true;
}

/* `base` is what an offset is from. */
static bool apply(const frame_rules *rules, frame_rule rule, const frame *now,
                  readable_pages *stack, uintptr_t base, uintptr_t *value)
{
    switch ((rule_kind)rule.kind) {
    case RULE_UNCHANGED:
        return true;
    case RULE_UNDEFINED:
        *value = 0;
        return true;
    case RULE_IN_REGISTER:
        *value = (uint32_t)rule.operand < REGISTER_COUNT ? now->registers[rule.operand] : 0;
        return true;
    case RULE_AT_OFFSET:
    case RULE_IS_OFFSET:
        *value = base + (uintptr_t)rule.operand;
        break;
    case RULE_AT_EXPRESSION:
    case RULE_IS_EXPRESSION:
        *value = base;
        if (!evaluate(now, stack, rules->description + rule.operand, value))
            return false;
        break;
    }
    return rule.kind == RULE_IS_OFFSET || rule.kind == RULE_IS_EXPRESSION ||
           peek(stack, *value, value);
}

#if defined(__x86_64__)

/* Only the registers that a call keeps can matter to a caller's frame. */
static inline __attribute__((always_inline)) void capture(frame *here)
{
    __asm__ volatile("mov %%rbx, 3 * 8(%1); mov %%rbp, 6 * 8(%1); mov %%rsp, 7 * 8(%1);"
                     "mov %%r12, 12 * 8(%1); mov %%r13, 13 * 8(%1); mov %%r14, 14 * 8(%1);"
                     "mov %%r15, 15 * 8(%1); 1: lea 1b(%%rip), %0"
                     : "=r"(here->next_instruction)
                     : "r"(here->registers)
                     : "memory");
}

static uintptr_t without_signature(uintptr_t address)
{
    return address;
}

/* glibc's trampoline has a table. */
static bool step_out_of_signal(frame *now, readable_pages *stack)
{
    (void)now;
    (void)stack;
    return false;
}

#else

static inline __attribute__((always_inline)) void capture(frame *here)
{
    __asm__ volatile("stp x19, x20, [%1, 19 * 8]; stp x21, x22, [%1, 21 * 8]\n"
                     "stp x23, x24, [%1, 23 * 8]; stp x25, x26, [%1, 25 * 8]\n"
                     "stp x27, x28, [%1, 27 * 8]; stp x29, x30, [%1, 29 * 8]\n"
                     "mov %0, sp; str %0, [%1, 31 * 8]; adr %0, ."
                     : "=&r"(here->next_instruction)
                     : "r"(here->registers)
                     : "memory");
}

/* XPACLRI, which does nothing on a processor that cannot sign pointers. */
static uintptr_t without_signature(uintptr_t address)
{
    register uintptr_t link __asm__("x30") = address;
    __asm__("hint 7" : "+r"(link));
    return link;
}

/* The kernel's trampoline has no table, and is known by its code: mov x8, #139; svc #0. */
static bool step_out_of_signal(frame *now, readable_pages *stack)
{
    uintptr_t first = 0;
    uintptr_t second = 0;
    uintptr_t code = now->next_instruction;
    uintptr_t skipped = code % sizeof code;
    if (!peek(stack, code - skipped, &first) || !peek(stack, code + skipped, &second) ||
        (skipped != 0 ? first >> 32 | second << 32 : first) != 0xd4000001d2801168)
        return false;
    /* The stack pointer and the next instruction follow the 31 registers. */
    uintptr_t saved =
        now->registers[STACK_POINTER] + sizeof(siginfo_t) + offsetof(ucontext_t, uc_mcontext.regs);
    for (size_t i = 0; i < REGISTER_COUNT; i++, saved += sizeof saved) {
        if (!peek(stack, saved, &now->registers[i]))
            return false;
    }
    now->was_interrupted = true;
    return peek(stack, saved, &now->next_instruction);
}

#endif

/* Makes the frame its caller's. False if there is none, or it cannot be followed. */
static bool step_out(frame *now, const frame_rules *rules, readable_pages *stack)
{
    const frame_row *row = &rules->row;
    uintptr_t cfa = 0;
    if (row->cfa.base >= REGISTER_COUNT ||
        !apply(rules, row->cfa, now, stack, now->registers[row->cfa.base], &cfa))
        return false;
    frame caller = *now;
    caller.registers[STACK_POINTER] = cfa;
    for (size_t i = 0; i < REGISTER_COUNT; i++) {
        if (row->registers[i].kind != RULE_UNCHANGED &&
            !apply(rules, row->registers[i], now, stack, cfa, &caller.registers[i]))
            return false;
    }
    caller.next_instruction = without_signature(caller.registers[rules->return_register]);
    caller.was_interrupted = rules->is_signal_frame;
    bool has_moved = caller.next_instruction != now->next_instruction ||
                     caller.registers[STACK_POINTER] != now->registers[STACK_POINTER];
    *now = caller;
    return has_moved;
}

/* The archive keeps its code in a section of this name. A shared library is all ours. */
extern const char __start_nodalloc_text[] __attribute__((weak, visibility("hidden")));
extern const char __stop_nodalloc_text[] __attribute__((weak, visibility("hidden")));
extern const char __ehdr_start[] __attribute__((visibility("hidden")));
extern const char __etext[] __attribute__((visibility("hidden")));

static bool is_own_code(uintptr_t address)
{
    bool is_archive = __start_nodalloc_text != NULL;
    return address >= (uintptr_t)(is_archive ? __start_nodalloc_text : __ehdr_start) &&
           address < (uintptr_t)(is_archive ? __stop_nodalloc_text : __etext);
}

enum { MOST_OWN_FRAMES = 64 }; /* several times the allocator's deepest call */

__attribute__((noinline)) void unwinder_walk(frame_visitor *visit, void *context)
{
    frame now = {.was_interrupted = true};
    capture(&now);
    readable_pages stack = peek_start((const void *)now.registers[STACK_POINTER]);
    bool is_outside = false; /* of the allocator */
    for (size_t depth = 0; now.next_instruction != 0; depth++) {
        uintptr_t address = now.next_instruction - !now.was_interrupted;
        frame_rules rules;
        bool has_rules = frame_rules_find(address, &rules);
        is_outside |= !is_own_code(address);
        if (is_outside ? !visit(context, address, has_rules ? rules.function : address)
                       : depth == MOST_OWN_FRAMES)
            return;
        if (!(has_rules ? step_out(&now, &rules, &stack) : step_out_of_signal(&now, &stack)))
            return;
    }
}
