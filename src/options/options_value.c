/* An option's value, from text and back. The locale plays no part. */
#include <string.h>

#include "src/options/options.h"

enum {
    SHOWN_BYTES = 60,              /* of a refused value */
    LEAST_START_LIMIT = 256 << 10, /* under a lower MEMORY_LIMIT, not even ls can start */
    MOST_EXPONENT = 14, /* beyond any machine, and still 64 bits as seconds in milliseconds */
};

typedef struct {
    const char *start, *end;
} span;

/* Arrays and not pointers, which would cost every process a relocation each. */
typedef struct {
    char name[sizeof "min"];
    char
        spellings[sizeof "ms msec msecs millis millisecond milliseconds"]; /* with spaces between */
    uint64_t scale;
} unit;

/* Each list runs from the largest unit down, and ends with a scale of 0. A value is written in the
 * largest unit that has a name and divides it. */
static const unit size_units[] = {
    {"T", "t tb ti tib terabyte terabytes", 1ULL << 40},
    {"G", "g gb gi gib gigabyte gigabytes", 1ULL << 30},
    {"M", "m mb mi mib megabyte megabytes", 1ULL << 20},
    {"K", "k kb ki kib kilobyte kilobytes", 1ULL << 10},
    {"", "b byte bytes", 1},
    {"", "", 0},
};
static const unit duration_units[] = {
    {"", "d day days", 86400000},
    {"", "h hr hrs hour hours", 3600000},
    {"min", "m min mins minute minutes", 60000},
    {"s", "s sec secs second seconds", 1000},
    {"ms", "ms msec msecs millis millisecond milliseconds", 1},
    {"", "", 0},
};
static const unit count_units[] = {{"", "", 0}};

static const unit *units_of(option_kind kind)
{
    if (kind == TAKES_SIZE)
        return size_units;
    return kind == TAKES_DURATION ? duration_units : count_units;
}

static size_t span_length(span self)
{
    return (size_t)(self.end - self.start);
}

static char fold(char letter)
{
    if (letter == '_')
        return '-';
    return (char)(letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter);
}

static span span_of(const char *string)
{
    return (span){string, string + strlen(string)};
}

static bool spans_match(span self, span word)
{
    if (span_length(self) != span_length(word))
        return false;
    for (; self.start < self.end; self.start++, word.start++)
        if (fold(*self.start) != fold(*word.start))
            return false;
    return true;
}

/* `words` has one space between each two. */
static bool is_among(span self, const char *words)
{
    while (*words != '\0') {
        span word = {words, words};
        while (*word.end != '\0' && *word.end != ' ')
            word.end++;
        if (spans_match(self, word))
            return true;
        words = word.end + (*word.end == ' ');
    }
    return false;
}

static bool is_space(char byte)
{
    return byte == ' ' || (byte >= '\t' && byte <= '\r');
}

/* A no-break space, as it comes with text pasted from a web page. */
static bool is_wide_space(const char *bytes)
{
    return bytes[0] == '\xc2' && bytes[1] == '\xa0';
}

static span trim_spaces(span self)
{
    while (self.start < self.end) {
        bool room_for_wide = span_length(self) >= 2;
        if (is_space(*self.start))
            self.start++;
        else if (is_space(self.end[-1]))
            self.end--;
        else if (room_for_wide && is_wide_space(self.start))
            self.start += 2;
        else if (room_for_wide && is_wide_space(self.end - 2))
            self.end -= 2;
        else
            break;
    }
    return self;
}

const char *option_trim(const char *value, size_t *length)
{
    span rest = trim_spaces(span_of(value));
    while (span_length(rest) >= 2 && (*rest.start == '"' || *rest.start == '\'') &&
           rest.end[-1] == *rest.start)
        rest = trim_spaces((span){rest.start + 1, rest.end - 1});
    *length = span_length(rest);
    return rest.start;
}

static span take_digits(span *rest)
{
    span digits = {rest->start, rest->start};
    while (digits.end < rest->end && *digits.end >= '0' && *digits.end <= '9')
        digits.end++;
    rest->start = digits.end;
    return digits;
}

static bool all_zeros(span digits)
{
    while (digits.start < digits.end && *digits.start == '0')
        digits.start++;
    return digits.start == digits.end;
}

/* 0 if there is no such unit. */
static uint64_t scale_of(span name, option_kind kind)
{
    /* As a duration, 5M is a size in the wrong place, or what systemd takes for five months. */
    if (kind == TAKES_DURATION && span_length(name) == 1 && *name.start == 'M')
        return 0;
    const unit *each = units_of(kind);
    while (each->scale != 0 && !is_among(name, each->spellings))
        each++;
    return each->scale;
}

/* All up to the next number, without the spaces around it. */
static span take_unit(span *rest)
{
    span name = {rest->start, rest->start};
    while (name.end < rest->end && (*name.end < '0' || *name.end > '9'))
        name.end++;
    rest->start = name.end;
    return trim_spaces(name);
}

/* Helm and spreadsheets write 4194304 as 4.194304e+06. Takes such an exponent if it ends the value
 * and leaves a whole number, and returns its power of ten. Otherwise returns 1. */
static uint64_t take_exponent(span *rest, span fraction)
{
    span after = *rest;
    if (span_length(after) < 2 || fold(*after.start++) != 'e')
        return 1;
    after.start += *after.start == '+';
    size_t exponent = 0;
    span digits = take_digits(&after);
    for (; digits.start < digits.end && exponent <= MOST_EXPONENT; digits.start++)
        exponent = exponent * 10 + (size_t)(*digits.start - '0');
    if (span_length(after) > 0 || exponent == 0 || exponent > MOST_EXPONENT ||
        exponent < span_length(fraction))
        return 1;
    *rest = after;
    uint64_t power = 1;
    for (; exponent > 0; exponent--)
        power *= 10;
    return power;
}

/* whole.fraction times scale, rounded down, and exact for any number of digits. */
static bool multiply(span whole, span fraction, uint64_t scale, uint64_t *product)
{
    uint64_t number = 0;
    for (const char *digit = whole.start; digit < whole.end; digit++)
        if (__builtin_mul_overflow(number, 10U, &number) ||
            __builtin_add_overflow(number, (unsigned)(*digit - '0'), &number))
            return false;

    uint64_t part = 0;
    for (const char *digit = fraction.end; digit > fraction.start; digit--)
        part = (part + scale * (uint64_t)(digit[-1] - '0')) / 10;
    return !__builtin_mul_overflow(number, scale, &number) &&
           !__builtin_add_overflow(number, part, product);
}

/* Takes one number with its unit. `bare_scale` is that of a number with none, or 0 to refuse it. */
static bool take_term(span *rest, option_kind kind, uint64_t bare_scale, uint64_t *scale,
                      uint64_t *number)
{
    span whole = take_digits(rest);
    span fraction = {rest->start, rest->start};
    if (rest->start < rest->end && *rest->start == '.') {
        rest->start++;
        fraction = take_digits(rest);
        if (span_length(fraction) == 0)
            return false;
    } else if (span_length(whole) == 0) {
        return false;
    }

    bare_scale *= take_exponent(rest, fraction);
    span name = take_unit(rest);
    if (span_length(name) > 0)
        *scale = scale_of(name, kind);
    else
        *scale = span_length(*rest) == 0 ? bare_scale : 0;
    /* The smallest unit has no parts, and "4.000" is four thousand in much of the world. */
    if (*scale == 0 || (*scale == 1 && (!all_zeros(fraction) || span_length(fraction) == 3)))
        return false;
    /* Zero means "off" or "no limit", so nothing may round to it. */
    return multiply(whole, fraction, *scale, number) && (*number != 0 || all_zeros(fraction));
}

/* A duration may have several terms, from the largest unit down, as in 1h30m. */
static bool parse_number(const option *entry, span rest, uint64_t bare_scale, uint64_t *parsed)
{
    uint64_t scale = 0;
    uint64_t sum = 0;
    if (!take_term(&rest, entry->kind, bare_scale, &scale, &sum))
        return false;
    while (span_length(rest) > 0) {
        uint64_t larger = scale;
        uint64_t term = 0;
        if (entry->kind != TAKES_DURATION || !take_term(&rest, entry->kind, 0, &scale, &term) ||
            scale >= larger || __builtin_add_overflow(sum, term, &sum))
            return false;
    }
    if (sum < entry->least || sum > entry->most)
        return false;
    *parsed = sum;
    return true;
}

static bool spells(span value, const char *word)
{
    if (strcmp(word, "on") == 0)
        return is_among(value, "on 1 true yes enable enabled");
    if (strcmp(word, "off") == 0)
        return is_among(value, "off 0 false no none disable disabled");
    if (strcmp(word, "unlimited") == 0)
        return is_among(value, "unlimited max inf infinite infinity forever");
    return spans_match(value, span_of(word));
}

static span trimmed(const char *value)
{
    size_t length = 0;
    value = option_trim(value, &length);
    return (span){value, value + length};
}

static bool parts_items(char byte)
{
    return byte == ',' || byte == ';' || byte == '+' || byte == '|' || is_space(byte);
}

/* Whatever is no word belongs to the duration, which may have spaces in it. It needs a unit, since
 * 60 meant as seconds would write a file every 60 ms. */
static bool parse_list(const option *entry, span rest, uint64_t *parsed)
{
    uint64_t value = 0;
    span duration = {NULL, NULL};
    while (rest.start < rest.end) {
        span item = {rest.start, rest.start};
        while (item.end < rest.end && !parts_items(*item.end))
            item.end++;
        rest.start = item.end + (item.end < rest.end);
        const option_word *each = entry->words;
        while (each->word != NULL && !spells(trim_spaces(item), each->word))
            each++;
        value |= each->value;
        if (each->word == NULL && item.start != item.end)
            duration = (span){duration.start != NULL ? duration.start : item.start, item.end};
    }
    uint64_t period = 0;
    if (duration.start != NULL && (!parse_number(entry, trim_spaces(duration), 0, &period) ||
                                   period > entry->most >> PROFILE_PERIOD_SHIFT))
        return false;
    value |= period << PROFILE_PERIOD_SHIFT;
    if (value != 0)
        *parsed = value;
    return value != 0;
}

value_status option_parse_running(option_id id, const char *value, uint64_t *parsed)
{
    const option *entry = &option_table[id];
    span bare = trimmed(value);
    if (span_length(bare) == 0)
        return VALUE_EMPTY;
    if (entry->kind == TAKES_PATH) {
        if (span_length(bare) >= PATH_MAX)
            return VALUE_BAD;
        *parsed = 0;
        return VALUE_GOOD;
    }

    span mode = {bare.start, bare.start + option_length_of_mode(bare.start, span_length(bare))};
    if (entry->takes_nodes && mode.end != bare.end) {
        node_list nodes;
        bare = trim_spaces(mode);
        if (!is_among(bare, "prefer bind interleave") || !option_parse_nodes(value, &nodes))
            return VALUE_BAD;
    }

    if (entry->takes_list)
        return parse_list(entry, bare, parsed) ? VALUE_GOOD : VALUE_BAD;

    /* Numbers come first: where a count is accepted, "1" is not "on". */
    if (entry->kind != TAKES_WORDS && parse_number(entry, bare, 1, parsed))
        return VALUE_GOOD;
    for (const option_word *each = entry->words; each->word != NULL; each++) {
        if (spells(bare, each->word)) {
            *parsed = each->value;
            return VALUE_GOOD;
        }
    }
    return VALUE_BAD;
}

/* The value in bytes if it is a limit too small to start under, or else 0. */
static uint64_t stifling_limit(option_id id, const char *value)
{
    uint64_t bytes = 0;
    if (id == OPTION_MEMORY_LIMIT)
        option_parse_running(id, value, &bytes);
    return bytes < LEAST_START_LIMIT ? bytes : 0;
}

value_status option_parse(option_id id, const char *value, uint64_t *parsed)
{
    return stifling_limit(id, value) != 0 ? VALUE_BAD : option_parse_running(id, value, parsed);
}

bool option_parse_duration(const char *value, const char *bare_unit, uint64_t *milliseconds)
{
    return parse_number(&option_table[OPTION_PURGE_DELAY], trimmed(value),
                        scale_of(span_of(bare_unit), TAKES_DURATION), milliseconds);
}

/* Writes a list's words, and returns its duration. */
static uint64_t write_list_words(text *out, const option *entry, uint64_t value)
{
    for (const option_word *each = entry->words; each->word != NULL; each++) {
        if ((value & each->value) == 0)
            continue;
        value -= each->value;
        text_put(out, each->word);
        text_put(out, value != 0 ? "," : "");
    }
    return value >> PROFILE_PERIOD_SHIFT;
}

void option_write_value(text *out, option_id id, uint64_t value)
{
    const option *entry = &option_table[id];
    if (entry->kind == TAKES_PATH)
        return;
    if (entry->takes_list) {
        value = write_list_words(out, entry, value);
        if (value == 0)
            return;
    }
    if (entry->kind == TAKES_WORDS || value < entry->least || value > entry->most) {
        const option_word *each = entry->words;
        while (each->word != NULL && each->value != value)
            each++;
        if (each->word != NULL) {
            text_put(out, each->word);
            return;
        }
    }
    if (value == 0) {
        text_char(out, '0');
        return;
    }
    const unit *largest = units_of(entry->kind);
    while (largest->scale != 0 && (largest->name[0] == '\0' || value % largest->scale != 0))
        largest++;
    text_unsigned(out, largest->scale != 0 ? value / largest->scale : value);
    text_put(out, largest->name);
}

void option_write_default(text *out, option_id id)
{
    const option *entry = &option_table[id];
    if (entry->default_text != NULL)
        text_put(out, entry->default_text);
    else
        option_write_value(out, id, entry->default_value);
}

void option_write_refusal(text *out, option_id id, const char *value)
{
    text_quoted(out, value, strlen(value), SHOWN_BYTES);
    uint64_t bytes = stifling_limit(id, value);
    if (bytes == 0) {
        text_put(out, " is not valid: expected ");
        text_put(out, option_table[id].accepts);
        return;
    }
    text_put(out, " is not valid: it means ");
    text_unsigned(out, bytes);
    text_put(out, " bytes, too few for a program to start; expected at least ");
    option_write_value(out, id, LEAST_START_LIMIT);
    text_put(out, ", with a unit as in 512M or 2G");
}
