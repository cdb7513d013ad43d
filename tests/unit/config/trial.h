/* Loads configurations from a scratch folder, which is the working folder until the test ends. */
#ifndef PLCBRIDGE_TESTS_UNIT_CONFIG_TRIAL_H
#define PLCBRIDGE_TESTS_UNIT_CONFIG_TRIAL_H

#include "../unit.h"

#include "config/config.h"

/* Give these to tcase_add_checked_fixture(). */
void trial_begin(void);
void trial_end(void);

const char *trial_folder(void);
void trial_write_bytes(const char *name, struct bytes content);
void trial_write(const char *name, const char *text);

/* Loads `yaml` as c.yaml. The result, or NULL, lasts until the next load. */
struct config *trial_try(const char *yaml);

/* The same, but fails the test on any error or warning. */
struct config *trial_load(const char *yaml);

/* trial_load() for a file with the one link `a`, whose keys are given in flow style, and the
 * layouts `two`, `three` (with a byte of padding), `six` and `big` (70,000 bytes). */
const struct channel_settings *trial_link(const char *keys);

/* The problems of the last load, one on each line. */
const char *trial_problems(void);

struct trial_case {
    const char *yaml;
    const char *problem; /* a part of the one and only message */
};

/* The load must fail unless the message is a warning. */
void trial_expect(const struct trial_case *cases, size_t count);

/* Here `yaml` is what trial_link() takes. */
void trial_expect_of_link(const struct trial_case *cases, size_t count);

#endif
