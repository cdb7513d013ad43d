#include "base/random.h"

#include "base/clock.h"

#include <sys/random.h>
#include <unistd.h>

uint64_t random_seed(void)
{
    uint64_t seed = 0;
    /* Early in the boot of a small box the kernel's pool may not be ready, and we do not wait. */
    if (getrandom(&seed, sizeof seed, GRND_NONBLOCK) == (ssize_t)sizeof seed)
        return seed;
    return (uint64_t)clock_mono_us() ^ (uint64_t)clock_wall_ms() << 20 ^ (uint64_t)getpid() << 44;
}

/* SplitMix64. */
uint64_t random_next(struct random *random)
{
    random->state += UINT64_C(0x9e3779b97f4a7c15);
    uint64_t mixed = random->state;
    mixed = (mixed ^ mixed >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
    mixed = (mixed ^ mixed >> 27) * UINT64_C(0x94d049bb133111eb);
    return mixed ^ mixed >> 31;
}

uint64_t random_below(struct random *random, uint64_t bound)
{
    return bound > 0 ? random_next(random) % bound : 0;
}
