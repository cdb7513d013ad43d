#include "cli/columns.h"

#include "base/alloc.h"
#include "base/text.h"
#include "cli/cli.h"

#include <assert.h>
#include <stdlib.h>

enum {
    MAX_COLUMNS = 12,
    GAP = 2
};

static void push(struct columns *columns, const char *cell)
{
    /* Full whenever the count is a power of two. */
    if ((columns->count & (columns->count - 1)) == 0)
        columns->cells = alloc_resize(columns->cells, columns->count * 2, sizeof *columns->cells);
    columns->cells[columns->count++] = cell;
}

void columns_add(struct columns *columns, const char *format, ...)
{
    struct buffer raw = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&raw, format, arguments);
    va_end(arguments);
    struct buffer cell = {0};
    text_append_printable(&cell, buffer_bytes(&raw));
    push(columns, arena_text(&columns->arena, buffer_text(&cell)));
    buffer_free(&cell);
    buffer_free(&raw);
}

void columns_end_row(struct columns *columns)
{
    push(columns, NULL);
}

static size_t width_of(const char *cell)
{
    size_t characters = 0;
    for (; *cell != '\0'; cell++)
        characters += ((uint8_t)*cell & 0xC0) != 0x80 ? 1 : 0;
    return characters;
}

/* A row's last cell may run on, and does not widen its column. */
static void measure(const struct columns *columns, size_t widths[MAX_COLUMNS])
{
    for (size_t i = 0, column = 0; i + 1 < columns->count; i++) {
        const char *cell = columns->cells[i];
        assert(column < MAX_COLUMNS);
        if (cell != NULL && columns->cells[i + 1] != NULL && width_of(cell) > widths[column])
            widths[column] = width_of(cell);
        column = cell != NULL ? column + 1 : 0;
    }
}

void columns_print(struct columns *columns)
{
    size_t widths[MAX_COLUMNS] = {0};
    measure(columns, widths);
    struct buffer line = {0};
    size_t padding = 0;
    for (size_t i = 0, column = 0; i < columns->count; i++) {
        const char *cell = columns->cells[i];
        if (cell == NULL) {
            cli_print_line(&line);
            column = padding = 0;
            continue;
        }
        if (*cell != '\0') {
            buffer_printf(&line, "%*s%s", (int)padding, "", cell);
            padding = 0;
        }
        padding += widths[column++] + GAP - width_of(cell);
    }
    buffer_free(&line);
    free(columns->cells);
    arena_free(&columns->arena);
    *columns = (struct columns){0};
}
