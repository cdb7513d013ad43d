/* The grammar of declarations. Both functions return NULL after reporting errors. */
#ifndef PLCBRIDGE_RECORD_SOURCE_DECLARATION_H
#define PLCBRIDGE_RECORD_SOURCE_DECLARATION_H

#include "record/source/catalog.h"
#include "record/source/parser.h"

#define SOURCE_INSTANCE_REMEDY                                                                     \
    "the layout of an instance is not exported, so copy the values to a global DB and export that"

/* The struct of a data block or a UDT, under the block's name. */
const struct type *declaration_read_block(struct parse_scope *scope, const struct block *block);

/* One type that stands alone, in a configuration. */
const struct type *declaration_read_type(struct parse_scope *scope, const char *text,
                                         struct position position);

#endif
