/* Text in aligned columns. */
#ifndef PLCBRIDGE_CLI_COLUMNS_H
#define PLCBRIDGE_CLI_COLUMNS_H

#include <stddef.h>

struct columns;

/* Adds the same rows each time that it is called. */
typedef void columns_fill_fn(struct columns *columns, const void *subject);

/* Prints the rows to stdout. They are made twice, to measure and to print, and never stored: the
 * table of a large array has millions. */
void columns_print(columns_fill_fn *fill, const void *subject);

/* Adds a cell to the present row, made printable. */
void columns_add(struct columns *columns, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void columns_add_right_aligned(struct columns *columns, const char *text);
void columns_end_row(struct columns *columns);

#endif
