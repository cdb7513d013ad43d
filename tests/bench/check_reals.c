/* Checks the printed form of every Real against strtof() and printf().
 * `check_reals PART PARTS` checks one share, from 0 on, so that several can run side by side.
 *
 *   cc -O2 -D_GNU_SOURCE -Isrc -o check_reals tests/bench/check_reals.c \
 *       tests/unit/base/real_oracle.c build/plain/libplcbridge.a -lm
 */
#include "../unit/base/real_oracle.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

int main(int argc, char **argv)
{
    const uint64_t part = argc == 3 ? strtoull(argv[1], NULL, 10) : 0;
    const uint64_t parts = argc == 3 ? strtoull(argv[2], NULL, 10) : 1;
    if ((argc != 1 && argc != 3) || part >= parts || parts > UINT32_MAX) {
        (void)fprintf(stderr, "usage: check_reals [PART PARTS]\n");
        return 2;
    }
    uint64_t checked = 0;
    uint64_t wrong = 0;
    for (uint64_t bits = part; bits <= UINT32_MAX; bits += parts, checked++)
        if (!real_oracle_accepts_float((uint32_t)bits) && wrong++ < 20)
            (void)printf("wrong: %08" PRIx64 "\n", bits);
    (void)printf("%" PRIu64 " bit patterns checked, %" PRIu64 " wrong\n", checked, wrong);
    return wrong == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
