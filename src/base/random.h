/* Random numbers for jitter, identifiers and seeded tests. Not for secrets. */
#ifndef PLCBRIDGE_BASE_RANDOM_H
#define PLCBRIDGE_BASE_RANDOM_H

#include <stdint.h>

/* Any value seeds it. */
struct random {
    uint64_t state;
};

/* A value from the kernel, for seeding. */
uint64_t random_seed(void);

uint64_t random_next(struct random *random);

/* From 0 to `bound` - 1. */
uint64_t random_below(struct random *random, uint64_t bound);

#endif
