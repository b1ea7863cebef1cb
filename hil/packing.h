/* Rows of words without the bytes that repeat the word before, since neighbouring cells are alike.
 * First comes a bit for each byte, set if the byte is there, and then those bytes. */
#ifndef BMS_PACKING_H
#define BMS_PACKING_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    size_t done; /* bytes, as they are unpacked */
    size_t end;  /* of the packed bytes so far */
    uint8_t last_word[4];
} packing;

/* To pack or unpack `bytes` in all. */
packing packing_begin(size_t bytes);

/* Whether `packed` holds exactly `bytes`. Only then is it safe to unpack. */
int packing_is_whole(const uint8_t *packed, size_t length, size_t bytes);

void packing_take(packing *place, const uint8_t *packed, void *to, size_t bytes);
void packing_put(packing *place, uint8_t *packed, const void *from, size_t bytes);

#endif
