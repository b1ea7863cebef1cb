#include "frame.h"

#include <string.h>

#include "bms_state.h"

static void append(frame_parser *parser, uint8_t byte)
{
    if (parser->length < MOST_DECODED)
        parser->message[parser->length++] = byte;
    else
        parser->is_too_long = 1;
}

size_t frame_take(frame_parser *parser, uint8_t byte)
{
    if (byte == 0) {
        const size_t length = parser->length;
        const int is_whole = !parser->is_too_long && parser->left == 0 && length > 4;
        uint32_t crc;
        parser->length = parser->left = parser->owes_zero = parser->is_too_long = 0;
        if (!is_whole)
            return 0;
        memcpy(&crc, parser->message + length - 4, 4);
        return crc == bms_crc32(0, parser->message, length - 4) ? length - 4 : 0;
    }
    if (parser->left > 0) {
        append(parser, byte);
        parser->left--;
    } else {
        if (parser->owes_zero)
            append(parser, 0);
        parser->left = (uint8_t)(byte - 1);
        parser->owes_zero = byte != 0xff;
    }
    return 0;
}

size_t frame_wrap(uint8_t *message, size_t length, uint8_t *frame)
{
    const uint32_t crc = bms_crc32(0, message, length);
    memcpy(message + length, &crc, 4);
    size_t code_at = 1, end = 2;
    frame[0] = 0; /* ends whatever noise came before */
    for (size_t k = 0; k < length + 4; k++) {
        if (message[k])
            frame[end++] = message[k];
        if (!message[k] || end - code_at == 0xff) {
            frame[code_at] = (uint8_t)(end - code_at);
            code_at = end++;
        }
    }
    frame[code_at] = (uint8_t)(end - code_at);
    frame[end++] = 0;
    return end;
}
