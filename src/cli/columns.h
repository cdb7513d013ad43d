/* Text in aligned columns. A zeroed one is empty. */
#ifndef PLCBRIDGE_CLI_COLUMNS_H
#define PLCBRIDGE_CLI_COLUMNS_H

#include "base/arena.h"

struct columns {
    struct arena arena;
    const char **cells; /* NULL ends a row */
    size_t count;
};

/* Adds a cell to the present row, made printable. */
void columns_add(struct columns *columns, const char *format, ...)
    __attribute__((format(printf, 2, 3)));
void columns_end_row(struct columns *columns);

/* Prints it all to stdout, and leaves it empty. */
void columns_print(struct columns *columns);

#endif
