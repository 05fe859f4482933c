/* The formats are those of DWARF 5, section 6.4, as the Linux Standard Base changes them. */
#include "src/profile/frame_rules.h"

#include <string.h>

#include "src/profile/module.h"

enum { DIGIT_BITS = 7, DIGIT_MASK = 0x7f, MORE_DIGITS = 0x80, DIGIT_SIGN = 0x40 };

uint64_t dwarf_unsigned(const uint8_t **cursor)
{
    uint64_t number = 0;
    for (unsigned shift = 0;; shift += DIGIT_BITS) {
        uint8_t digit = *(*cursor)++;
        number |= (uint64_t)(digit & DIGIT_MASK) << shift % 64;
        if ((digit & MORE_DIGITS) == 0)
            return number;
    }
}

int64_t dwarf_signed(const uint8_t **cursor)
{
    const uint8_t *start = *cursor;
    uint64_t number = dwarf_unsigned(cursor);
    size_t bits = (size_t)(*cursor - start) * DIGIT_BITS;
    bool is_negative = ((*cursor)[-1] & DIGIT_SIGN) != 0;
    return (int64_t)(is_negative && bits < 64 ? number | UINT64_MAX << bits : number);
}

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "a narrow value starts a wide one");

uint64_t dwarf_fixed(const uint8_t **cursor, unsigned bytes, bool is_signed)
{
    uint64_t number = is_signed && (int8_t)(*cursor)[bytes - 1] < 0 ? UINT64_MAX : 0;
    if (bytes == sizeof(uint32_t)) /* nearly all are, and a constant size needs no call */
        memcpy(&number, *cursor, sizeof(uint32_t));
    else
        memcpy(&number, *cursor, bytes);
    *cursor += bytes;
    return number;
}

/* DW_EH_PE_ constants. The low three bits give the width. */
enum {
    WIDTH_BITS = 0x07,
    VARIABLE_WIDTH = 1,
    TWO_BYTES = 2,
    FOUR_BYTES = 3,
    SIGNED = 0x08,
    FROM_HERE = 0x10,
    FROM_START = 0x30,
};

/* It adds no base. */
static uint64_t read_encoded(const uint8_t **cursor, uint8_t encoding)
{
    uint8_t width = encoding & WIDTH_BITS;
    bool is_signed = (encoding & SIGNED) != 0;
    if (width == VARIABLE_WIDTH)
        return is_signed ? (uint64_t)dwarf_signed(cursor) : dwarf_unsigned(cursor);
    return dwarf_fixed(cursor, width == TWO_BYTES ? 2 : width == FOUR_BYTES ? 4 : 8, is_signed);
}

/* .eh_frame_hdr, as every linker writes it. The offsets in the table are from its start. */
typedef struct {
    uint8_t version, pointer_encoding, count_encoding, table_encoding;
    int32_t frames;
    uint32_t count;
    struct {
        int32_t function, description;
    } table[];
} frame_index;

static bool is_searchable(const frame_index *index)
{
    return index != NULL && index->version == 1 &&
           index->pointer_encoding == (FROM_HERE | SIGNED | FOUR_BYTES) &&
           index->count_encoding == FOUR_BYTES &&
           index->table_encoding == (FROM_START | SIGNED | FOUR_BYTES) && index->count != 0;
}

/* Finds the last function that starts at or before the address, or else the first. */
static bool search(const frame_index *index, uintptr_t address, frame_rules *rules)
{
    if (!is_searchable(index))
        return false;
    intptr_t offset = (intptr_t)(address - (uintptr_t)index);
    size_t low = 0;
    for (size_t count = index->count; count > 1; count -= count / 2) {
        if (index->table[low + count / 2].function <= offset)
            low += count / 2;
    }
    rules->function = (uintptr_t)((const char *)index + index->table[low].function);
    rules->description = (const uint8_t *)index + index->table[low].description;
    return true;
}

/* A common entry or a function's own, from where it has been read to its end. */
typedef struct {
    const uint8_t *at, *end;
} entry;

/* Empty if it has a 64-bit length, which no linker writes here. */
static entry entry_at(const uint8_t *start)
{
    uint64_t length = dwarf_fixed(&start, sizeof(uint32_t), false);
    return (entry){start, start + (length != UINT32_MAX ? length : 0)};
}

enum { MOST_REMEMBERED = 3 }; /* compilers remember one row at a time */

typedef struct {
    frame_rules *rules;
    uint64_t code_factor;
    int64_t data_factor;
    uint8_t address_encoding;
    bool has_extra_data;
    uintptr_t location;
    unsigned remembered_count;
    frame_row initial, remembered[MOST_REMEMBERED];
} interpreter;

/* Leaves the cursor at the entry's instructions. */
static bool read_common_entry(interpreter *self, entry *common)
{
    if (common->at == common->end)
        return false;
    const uint8_t *at = common->at + sizeof(uint32_t);
    uint8_t version = *at++;
    const uint8_t *letter = at;
    while (*at++ != '\0') {
    }
    self->has_extra_data = *letter == 'z';
    if ((version != 1 && version != 3) || (*letter != '\0' && !self->has_extra_data))
        return false;
    self->code_factor = dwarf_unsigned(&at);
    self->data_factor = dwarf_signed(&at);
    uint64_t return_register = version == 1 ? *at++ : dwarf_unsigned(&at);
    self->rules->return_register = (uint8_t)return_register;
    uint64_t extra_bytes = self->has_extra_data ? dwarf_unsigned(&at) : 0;
    common->at = at + extra_bytes;
    for (; *letter != '\0'; letter++) {
        uint8_t encoding = *letter == 'R' || *letter == 'P' || *letter == 'L' ? *at++ : 0;
        if (*letter == 'R')
            self->address_encoding = encoding;
        else if (*letter == 'P')
            read_encoded(&at, encoding);
        self->rules->is_signal_frame |= *letter == 'S';
    }
    return return_register < REGISTER_COUNT;
}

/* DW_CFA_ constants. The last three have an operand in their low bits. */
enum {
    NOP = 0x00,
    ADVANCE_1 = 0x02,
    ADVANCE_2,
    ADVANCE_4,
    OFFSET_EXTENDED,
    RESTORE_EXTENDED,
    UNDEFINED,
    SAME_VALUE,
    REGISTER,
    REMEMBER_STATE,
    RESTORE_STATE,
    DEFINE_CFA,
    DEFINE_CFA_REGISTER,
    DEFINE_CFA_OFFSET,
    DEFINE_CFA_EXPRESSION,
    EXPRESSION,
    OFFSET_SIGNED,
    DEFINE_CFA_SIGNED,
    DEFINE_CFA_OFFSET_SIGNED,
    VALUE_OFFSET,
    VALUE_OFFSET_SIGNED,
    VALUE_EXPRESSION,
    TOGGLE_SIGNED_RETURN = 0x2d,
    ARGUMENTS_SIZE,
    LOW_OPERAND = 0x3f,
    ADVANCE = 0x40,
    OFFSET = 0x80,
    RESTORE = 0xc0,
};

static frame_rule rule_of(rule_kind kind, int64_t operand)
{
    bool fits = operand == (int32_t)operand;
    return (frame_rule){.kind = (uint8_t)(fits ? kind : RULE_UNDEFINED),
                        .operand = (int32_t)operand};
}

static frame_rule read_offset(const interpreter *self, rule_kind kind, const uint8_t **at,
                              bool is_signed)
{
    uint64_t steps = is_signed ? (uint64_t)dwarf_signed(at) : dwarf_unsigned(at);
    return rule_of(kind, (int64_t)(steps * (uint64_t)self->data_factor));
}

static frame_rule read_expression(const interpreter *self, rule_kind kind, const uint8_t **at)
{
    frame_rule rule = rule_of(kind, *at - self->rules->description);
    uint64_t length = dwarf_unsigned(at);
    *at += length;
    return rule;
}

/* The instructions that set one register's rule. False for any other. */
static bool set_register(interpreter *self, uint8_t code, uint64_t number, const uint8_t **at)
{
    frame_rule rule = {.kind = RULE_UNCHANGED};
    switch (code) {
    case OFFSET:
    case OFFSET_EXTENDED:
    case OFFSET_SIGNED:
        rule = read_offset(self, RULE_AT_OFFSET, at, code == OFFSET_SIGNED);
        break;
    case VALUE_OFFSET:
    case VALUE_OFFSET_SIGNED:
        rule = read_offset(self, RULE_IS_OFFSET, at, code == VALUE_OFFSET_SIGNED);
        break;
    case EXPRESSION:
    case VALUE_EXPRESSION:
        rule =
            read_expression(self, code == EXPRESSION ? RULE_AT_EXPRESSION : RULE_IS_EXPRESSION, at);
        break;
    case REGISTER:
        rule = rule_of(RULE_IN_REGISTER, (int64_t)dwarf_unsigned(at));
        break;
    case RESTORE:
    case RESTORE_EXTENDED:
        rule = self->initial.registers[number % REGISTER_COUNT];
        break;
    case UNDEFINED:
        rule.kind = RULE_UNDEFINED;
        break;
    case SAME_VALUE:
        break;
    default:
        return false;
    }
    if (number < REGISTER_COUNT)
        self->rules->row.registers[number] = rule;
    return true;
}

static void set_cfa(interpreter *self, uint8_t code, const uint8_t **at)
{
    frame_rule *cfa = &self->rules->row.cfa;
    uint64_t base = code == DEFINE_CFA_OFFSET || code == DEFINE_CFA_OFFSET_SIGNED
                        ? cfa->base
                        : dwarf_unsigned(at);
    if (code == DEFINE_CFA_SIGNED || code == DEFINE_CFA_OFFSET_SIGNED)
        *cfa = read_offset(self, RULE_IS_OFFSET, at, true);
    else
        *cfa = rule_of(RULE_IS_OFFSET,
                       code == DEFINE_CFA_REGISTER ? cfa->operand : (int64_t)dwarf_unsigned(at));
    cfa->base = (uint8_t)(base < REGISTER_COUNT ? base : REGISTER_COUNT);
}

static bool execute(interpreter *self, const uint8_t **at)
{
    uint8_t byte = *(*at)++;
    uint8_t code = (uint8_t)(byte > LOW_OPERAND ? byte & ~LOW_OPERAND : byte);
    switch (code) {
    case NOP:
    case TOGGLE_SIGNED_RETURN: /* the walk strips every return address */
        return true;
    case ARGUMENTS_SIZE:
        dwarf_unsigned(at);
        return true;
    case ADVANCE:
        self->location += (byte & LOW_OPERAND) * self->code_factor;
        return true;
    case ADVANCE_1:
    case ADVANCE_2:
    case ADVANCE_4:
        self->location += dwarf_fixed(at, 1U << (code - ADVANCE_1), false) * self->code_factor;
        return true;
    case REMEMBER_STATE:
        if (self->remembered_count == MOST_REMEMBERED)
            return false;
        self->remembered[self->remembered_count++] = self->rules->row;
        return true;
    case RESTORE_STATE:
        if (self->remembered_count == 0)
            return false;
        self->rules->row = self->remembered[--self->remembered_count];
        return true;
    case DEFINE_CFA:
    case DEFINE_CFA_SIGNED:
    case DEFINE_CFA_REGISTER:
    case DEFINE_CFA_OFFSET:
    case DEFINE_CFA_OFFSET_SIGNED:
        set_cfa(self, code, at);
        return true;
    case DEFINE_CFA_EXPRESSION:
        self->rules->row.cfa = read_expression(self, RULE_IS_EXPRESSION, at);
        return true;
    default:
        return set_register(self, code,
                            byte > LOW_OPERAND ? byte & LOW_OPERAND : dwarf_unsigned(at), at);
    }
}

static bool run(interpreter *self, entry instructions, uintptr_t address)
{
    while (instructions.at < instructions.end && self->location <= address) {
        if (!execute(self, &instructions.at))
            return false;
    }
    return true;
}

__attribute__((flatten)) bool frame_rules_find(uintptr_t address, frame_rules *rules)
{
    *rules = (frame_rules){0};
    if (!search(module_find_frame_index(address), address, rules))
        return false;
    entry own = entry_at(rules->description);
    if (own.at == own.end)
        return false;
    const uint8_t *link = own.at;
    entry common = entry_at(link - dwarf_fixed(&own.at, sizeof(uint32_t), false));
    /* The remembered rows are large, and are written before they are read. */
    interpreter self;
    self.rules = rules;
    self.address_encoding = 0;
    self.location = rules->function;
    self.remembered_count = 0;
    self.initial = rules->row;
    if (!read_common_entry(&self, &common))
        return false;
    read_encoded(&own.at, self.address_encoding); /* the function, which the index has given */
    if (address - rules->function >= read_encoded(&own.at, self.address_encoding))
        return false;
    uint64_t extra_bytes = self.has_extra_data ? dwarf_unsigned(&own.at) : 0;
    own.at += extra_bytes;
    if (!run(&self, common, address))
        return false;
    self.initial = rules->row;
    return run(&self, own, address);
}
