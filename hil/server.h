/* Answers the host's requests. docs/protocol.md describes them. */
#ifndef BMS_SERVER_H
#define BMS_SERVER_H

#include <stddef.h>
#include <stdint.h>

/* Takes the next byte from the host, and writes a reply to the board if it ends a request. */
void server_take(uint8_t byte);

#endif
