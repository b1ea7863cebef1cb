/* The CYCLE command: rows of samples, each through a whole plan. */
#ifndef BMS_SAMPLES_H
#define BMS_SAMPLES_H

#include <stddef.h>
#include <stdint.h>

/* Returns 0, having done nothing, if the request is malformed or its reply might exceed `room`. */
int samples_run(const uint8_t *body, size_t length, uint8_t *reply, size_t room, size_t *written);

#endif
