/* Firmware that runs the kernels for a host on a serial port. */
#include "board.h"
#include "server.h"

int main(void)
{
    board_start();
    for (;;)
        server_take(board_read());
}
