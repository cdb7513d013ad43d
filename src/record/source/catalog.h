/* The blocks in a set of sources, found without parsing them, so that a mistake in one block
 * concerns only those that use it. */
#ifndef PLCBRIDGE_RECORD_SOURCE_CATALOG_H
#define PLCBRIDGE_RECORD_SOURCE_CATALOG_H

#include "base/map.h"
#include "record/source/lexer.h"
#include "record/source/source.h"

enum block_kind {
    BLOCK_DATA,
    BLOCK_UDT,
    BLOCK_FUNCTION_BLOCK,
    BLOCK_OTHER_CODE
};

enum block_state {
    BLOCK_UNREAD,
    BLOCK_BEING_READ,
    BLOCK_READ
};

struct block {
    enum block_kind kind;
    const char *name;
    struct position position;
    struct lexer attributes; /* from a '{' that stands before the block, as in a .s7dcl file */
    struct lexer body;       /* from behind the name up to the closing keyword */
    const char *missing_end; /* that keyword, if the block lacks it */
    struct block *next;      /* in the order of the sources; twins are left out */
    struct block *twin;      /* a further declaration of the same name */
    bool is_part;            /* a UDT that another one mentions */

    /* These hold for one import, as they depend on its constants. */
    enum block_state state;
    const struct type *type; /* once read; NULL if that failed */
};

/* A zeroed catalog is ready for catalog_fill(). */
struct catalog {
    struct arena arena;
    struct map data_blocks;
    struct map types; /* UDTs and function blocks: what a declaration can name */
    struct block *first;
    struct block *last;
    size_t count;
};

bool catalog_fill(struct catalog *catalog, const struct source_request *request,
                  struct problems *problems);
void catalog_free(struct catalog *catalog);

/* The data block or UDT that the request names, or else the obvious one. */
struct block *catalog_choose(struct catalog *catalog, const struct source_request *request,
                             struct problems *problems);

/* A name as a user gave it, without the quotes that TIA Portal shows around it. */
const char *catalog_unquote(struct catalog *catalog, const char *name);

#endif
