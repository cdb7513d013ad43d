/* Judges the printer of reals by the C library. */
#ifndef PLCBRIDGE_TESTS_UNIT_BASE_REAL_ORACLE_H
#define PLCBRIDGE_TESTS_UNIT_BASE_REAL_ORACLE_H

#include <stdbool.h>
#include <stdint.h>

/* Whether the printed text reads back as these bits, no shorter text does, and no text of its
 * length is nearer. What is not finite passes. */
bool real_oracle_accepts_float(uint32_t bits);
bool real_oracle_accepts_double(uint64_t bits);

#endif
