/* What the benchmark's C programs share. They talk to loopback only, and end at the first error. */
#ifndef PLCBRIDGE_TESTS_BENCH_TOOL_H
#define PLCBRIDGE_TESTS_BENCH_TOOL_H

#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>

enum {
    RECORD_SIZE = 64
};

static inline void tool_require(bool holds, const char *what)
{
    if (!holds) {
        perror(what);
        exit(EXIT_FAILURE);
    }
}

static inline uint32_t tool_number(const char *text)
{
    return (uint32_t)strtoul(text, NULL, 10);
}

static inline struct sockaddr_in tool_loopback(uint32_t port)
{
    return (struct sockaddr_in){
        .sin_family = AF_INET,
        .sin_port = htons((uint16_t)port),
        .sin_addr = {htonl(INADDR_LOOPBACK)},
    };
}

static inline void tool_set_option(int fd, int level, int name, int value)
{
    tool_require(setsockopt(fd, level, name, &value, sizeof value) == 0, "setsockopt");
}

#endif
