/* A process as the board. It prints the name of its pseudo-terminal, and ends when stdin does. */
#define _XOPEN_SOURCE 700
#define _DEFAULT_SOURCE
#define _DARWIN_C_SOURCE
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <termios.h>
#include <time.h>
#include <unistd.h>

#include "board.h"

static int port;

void board_start(void)
{
    struct termios mode;
    port = posix_openpt(O_RDWR | O_NOCTTY);
    /* Holding the far end open keeps the terminal alive between hosts. */
    const int far_end =
        port < 0 || grantpt(port) || unlockpt(port) ? -1 : open(ptsname(port), O_RDWR | O_NOCTTY);
    if (far_end < 0 || tcgetattr(far_end, &mode)) {
        perror("cannot open a pseudo-terminal");
        exit(1);
    }
    cfmakeraw(&mode);
    tcsetattr(far_end, TCSANOW, &mode);
    printf("%s\n", ptsname(port));
    fflush(stdout);
}

uint8_t board_read(void)
{
    static uint8_t buffer[4096];
    static ssize_t filled, taken;
    while (taken >= filled) {
        struct pollfd waiting[] = {{port, POLLIN, 0}, {STDIN_FILENO, 0, 0}};
        if (poll(waiting, 2, -1) > 0 && (waiting[1].revents & POLLHUP))
            exit(0);
        filled = read(port, buffer, sizeof buffer);
        taken = 0;
    }
    return buffer[taken++];
}

void board_write(const uint8_t *bytes, size_t count)
{
    for (ssize_t sent; count > 0 && (sent = write(port, bytes, count)) > 0; bytes += sent)
        count -= (size_t)sent;
}

uint32_t board_ticks(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint32_t)now.tv_sec * 1000000000u + (uint32_t)now.tv_nsec;
}

uint32_t board_ticks_per_s(void)
{
    return 1000000000u;
}

const char *board_name(void)
{
    return "posix";
}
