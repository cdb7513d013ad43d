#include "cli/offset_table.h"

#include "base/text.h"
#include "cli/cli.h"

#include <inttypes.h>
#include <locale.h>
#include <wchar.h>

enum column {
    COLUMN_NAME,
    COLUMN_TYPE,
    COLUMN_OFFSET,
    COLUMN_COUNT
};

enum {
    INDENT = 2,
    GAP = 2,
    /* A longer cell shifts its own row, and leaves the others alone. */
    WIDEST_COLUMN = 60
};

struct table {
    bool measuring;
    size_t widths[COLUMN_COUNT];
    struct buffer cell;
    struct buffer line;
};

/* In a terminal a Chinese character takes two columns, and an accent none. */
static size_t shown_width(struct bytes printable)
{
    size_t width = 0;
    while (printable.size > 0) {
        uint32_t code_point = 0;
        printable = bytes_after(printable, text_decode_utf8(printable, &code_point));
        const int columns = wcwidth((wchar_t)code_point);
        width += columns >= 0 ? (size_t)columns : 1;
    }
    return width;
}

static void append_spaces(struct buffer *out, size_t count)
{
    while (count-- > 0)
        buffer_append_byte(out, ' ');
}

static void add_cell(struct table *table, enum column column, size_t indent, const char *text)
{
    buffer_clear(&table->cell);
    append_spaces(&table->cell, indent);
    text_append_printable(&table->cell, bytes_of_text(text));
    const size_t width = shown_width(buffer_bytes(&table->cell));
    if (table->measuring) {
        if (width > table->widths[column] && width <= WIDEST_COLUMN)
            table->widths[column] = width;
        return;
    }
    const size_t padding = width < table->widths[column] ? table->widths[column] - width : 0;
    append_spaces(&table->line, column == COLUMN_OFFSET ? padding : 0);
    buffer_append(&table->line, buffer_bytes(&table->cell));
    append_spaces(&table->line, column == COLUMN_OFFSET ? 0 : padding + GAP);
}

static void add_line(struct table *table, const struct layout_row *row, const char *offset)
{
    add_cell(table, COLUMN_NAME, row->depth * INDENT, row->name);
    add_cell(table, COLUMN_TYPE, 0, row->type);
    add_cell(table, COLUMN_OFFSET, 0, offset);
    if (table->measuring)
        return;
    if (row->comment != NULL) {
        append_spaces(&table->line, GAP);
        text_append_printable(&table->line, bytes_of_text(row->comment));
    }
    cli_print_line(&table->line);
}

static void add_row(void *context, const struct layout_row *row)
{
    char offset[32];
    (void)snprintf(offset, sizeof offset, "%" PRIu64 ".%" PRIu64, row->offset_bits / 8,
                   row->offset_bits % 8);
    add_line(context, row, offset);
}

static void add_rows(struct table *table, const struct layout *layout)
{
    const struct layout_row heading = {.name = "Name", .type = "Data type", .comment = "Comment"};
    add_line(table, &heading, "Offset");
    layout_visit(layout, add_row, table);
}

void offset_table_print(const struct layout *layout)
{
    /* The output is UTF-8 whatever the user's locale, and wcwidth() must know that. */
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL);
    locale_t before = uselocale(utf8);

    struct table table = {.measuring = true};
    add_rows(&table, layout);
    table.measuring = false;
    add_rows(&table, layout);

    buffer_append_byte(&table.line, '\n');
    text_append_printable(&table.line, bytes_of_text(layout_name(layout)));
    buffer_printf(&table.line, ": %zu byte%s", layout_size(layout),
                  layout_size(layout) == 1 ? "" : "s");
    cli_print_line(&table.line);
    buffer_free(&table.line);
    buffer_free(&table.cell);

    uselocale(before);
    if (utf8 != NULL)
        freelocale(utf8);
}
