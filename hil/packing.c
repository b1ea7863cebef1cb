#include "packing.h"

static int is_there(const uint8_t *packed, size_t byte)
{
    return packed[byte / 8] >> byte % 8 & 1;
}

packing packing_begin(size_t bytes)
{
    const packing place = {0, (bytes + 7) / 8, {0}};
    return place;
}

int packing_is_whole(const uint8_t *packed, size_t length, size_t bytes)
{
    size_t end = packing_begin(bytes).end;
    for (size_t k = 0; k < bytes && end <= length; k++)
        end += (size_t)is_there(packed, k);
    return end == length;
}

void packing_take(packing *place, const uint8_t *packed, void *to, size_t bytes)
{
    for (uint8_t *next = to; bytes--; place->done++) {
        uint8_t *last = &place->last_word[place->done % 4];
        if (is_there(packed, place->done))
            *last = packed[place->end++];
        *next++ = *last;
    }
}

void packing_put(packing *place, uint8_t *packed, const void *from, size_t bytes)
{
    for (const uint8_t *next = from; bytes--; place->done++, next++) {
        uint8_t *last = &place->last_word[place->done % 4], *bits = &packed[place->done / 8];
        if (place->done % 8 == 0)
            *bits = 0;
        if (*next != *last) {
            *bits |= (uint8_t)(1u << place->done % 8);
            packed[place->end++] = *last = *next;
        }
    }
}
