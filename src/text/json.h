/* JSON on one line, written through a `text`. It places the commas and does the escaping.
 *
 * Every `key` is the member's name inside an object, and NULL in an array or at the top. */
#pragma once

#include "src/text/text.h"

typedef struct {
    text *out;
    bool after_value; /* the next value needs a comma */
} json_writer;

static inline json_writer json_to(text *out)
{
    return (json_writer){.out = out};
}

void json_begin_object(json_writer *self, const char *key);
void json_end_object(json_writer *self);
void json_begin_array(json_writer *self, const char *key);
void json_end_array(json_writer *self);

/* Bytes that are not UTF-8 become U+FFFD, so that the output is always valid. */
void json_string(json_writer *self, const char *key, const char *value);
void json_unsigned(json_writer *self, const char *key, uint64_t value);
void json_signed(json_writer *self, const char *key, int64_t value);
void json_bool(json_writer *self, const char *key, bool value);

/* A value that is JSON already, such as "null" or "0.25". */
void json_literal(json_writer *self, const char *key, const char *value);

/* The length of the well-formed multi-byte UTF-8 character at `bytes`, or 0. */
size_t utf8_length(const unsigned char *bytes);
