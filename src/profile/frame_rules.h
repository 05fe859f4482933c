/* The tables that exceptions use (.eh_frame): for an address in code, how to find the registers of
 * its caller. Any address may be asked about. Only the tables are read, and never the stack. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* DWARF's numbers. Rules for other registers are passed over. */
#if defined(__x86_64__)
enum { STACK_POINTER = 7, REGISTER_COUNT = 17 };
#else
enum { STACK_POINTER = 31, REGISTER_COUNT = 32 };
#endif

/* CFA is the canonical frame address: the stack pointer before the call. */
typedef enum {
    RULE_UNCHANGED,
    RULE_UNDEFINED,
    RULE_AT_OFFSET, /* in memory, at the CFA plus `operand` */
    RULE_IS_OFFSET, /* is that sum. For the CFA itself, register `base` takes the CFA's place */
    RULE_IN_REGISTER,
    RULE_AT_EXPRESSION, /* `operand` is the expression's distance from `description` */
    RULE_IS_EXPRESSION,
} rule_kind;

typedef struct {
    uint8_t kind, base;
    int32_t operand;
} frame_rule;

typedef struct {
    frame_rule cfa, registers[REGISTER_COUNT];
} frame_row;

typedef struct {
    uintptr_t function;
    const uint8_t *description;
    uint8_t return_register;
    bool is_signal_frame;
    frame_row row;
} frame_rules;

/* False if the address has no table, or one that is not understood. */
bool frame_rules_find(uintptr_t address, frame_rules *rules);

/* DWARF's numbers of variable length, and those of a fixed one. Each moves the cursor on. */
uint64_t dwarf_unsigned(const uint8_t **cursor);
int64_t dwarf_signed(const uint8_t **cursor);
uint64_t dwarf_fixed(const uint8_t **cursor, unsigned bytes, bool is_signed);
