/* What `layout`, `decode` and `encode` work on: a layout of the configuration, and an operand. */
#ifndef PLCBRIDGE_CLI_SUBJECT_H
#define PLCBRIDGE_CLI_SUBJECT_H

#include "cli/cli.h"

/* The layout that the first operand names, for the caller to release. Reports a failure. */
enum exit_status subject_open_layout(const struct invocation *invocation, struct layout **layout);

typedef enum exit_status subject_convert_fn(const struct layout *layout, struct buffer *input,
                                            struct buffer *output);

/* Runs a command of the form LAYOUT INPUT, where "-" is standard input, and prints its output. */
enum exit_status subject_convert(const struct invocation *invocation, subject_convert_fn *convert);

#endif
