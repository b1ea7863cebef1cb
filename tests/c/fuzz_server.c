/* libFuzzer's way into the firmware. An input is given as raw bytes, and again as messages with
 * sound frames and sequence numbers, since a fuzzer would never guess a CRC. */
#include <stdlib.h>
#include <string.h>

#include "board.h"
#include "frame.h"
#include "server.h"

static frame_parser listener;

/* Whatever the board is sent, it must answer in whole, sound frames. */
void board_write(const uint8_t *bytes, size_t count)
{
    size_t length = 0;
    while (count--)
        length = frame_take(&listener, *bytes++);
    if (length < 4 || length > MOST_MESSAGE)
        abort();
}

uint32_t board_ticks(void)
{
    return 0;
}

uint32_t board_ticks_per_s(void)
{
    return 1;
}

const char *board_name(void)
{
    return "fuzzer";
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static uint8_t message[MOST_DECODED], frame[MOST_FRAME];
    for (size_t k = 0; k < size; k++)
        server_take(data[k]);
    for (uint8_t sequence = 0; size >= 2; sequence++) {
        size_t length = (size_t)(data[0] | data[1] << 8) % (MOST_MESSAGE + 1);
        length = length < size - 2 ? length : size - 2;
        memcpy(message, data + 2, length);
        message[2] = sequence;
        message[3] = 0;
        const size_t framed = frame_wrap(message, length, frame);
        size_t unwrapped = 0;
        for (size_t k = 0; k < framed; k++)
            unwrapped = frame_take(&listener, frame[k]);
        if (unwrapped != length || memcmp(listener.message, message, length) != 0)
            abort();
        for (size_t k = 0; k < framed; k++)
            server_take(frame[k]);
        data += 2 + length;
        size -= 2 + length;
    }
    return 0;
}
