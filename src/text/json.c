#include "src/text/json.h"

size_t utf8_length(const unsigned char *bytes)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t length = 0;
    while ((bytes[0] & (0x80U >> length)) != 0)
        length++;
    if (length < 2 || length > 4)
        return 0;

    uint32_t code = bytes[0] & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (bytes[i] & 0x3fU);
    }
    bool surrogate = code >= 0xd800 && code <= 0xdfff;
    return code < least[length] || code > 0x10ffff || surrogate ? 0 : length;
}

static void put_string(text *out, const char *string)
{
    text_char(out, '"');
    while (*string != '\0') {
        unsigned char byte = (unsigned char)*string;
        size_t length = byte < 0x80 ? 1 : utf8_length((const unsigned char *)string);
        if (length == 0) {
            text_put(out, "\\ufffd");
            length = 1;
        } else if (byte < ' ' || byte == 0x7f) {
            text_put(out, "\\u");
            text_hex(out, byte, 4);
        } else {
            if (byte == '"' || byte == '\\')
                text_char(out, '\\');
            text_bytes(out, string, length);
        }
        string += length;
    }
    text_char(out, '"');
}

static void begin_value(json_writer *self, const char *key)
{
    if (self->after_value)
        text_char(self->out, ',');
    if (key != NULL) {
        put_string(self->out, key);
        text_char(self->out, ':');
    }
    self->after_value = true;
}

void json_begin_object(json_writer *self, const char *key)
{
    json_literal(self, key, "{");
    self->after_value = false;
}

void json_end_object(json_writer *self)
{
    text_char(self->out, '}');
    self->after_value = true;
}

void json_begin_array(json_writer *self, const char *key)
{
    json_literal(self, key, "[");
    self->after_value = false;
}

void json_end_array(json_writer *self)
{
    text_char(self->out, ']');
    self->after_value = true;
}

void json_string(json_writer *self, const char *key, const char *value)
{
    begin_value(self, key);
    put_string(self->out, value);
}

void json_unsigned(json_writer *self, const char *key, uint64_t value)
{
    begin_value(self, key);
    text_unsigned(self->out, value);
}

void json_signed(json_writer *self, const char *key, int64_t value)
{
    begin_value(self, key);
    text_signed(self->out, value);
}

void json_bool(json_writer *self, const char *key, bool value)
{
    json_literal(self, key, value ? "true" : "false");
}

void json_literal(json_writer *self, const char *key, const char *value)
{
    begin_value(self, key);
    text_put(self->out, value);
}
