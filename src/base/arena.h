/* Memory for many small things that end together. A zeroed arena is ready for use. */
#ifndef PLCBRIDGE_BASE_ARENA_H
#define PLCBRIDGE_BASE_ARENA_H

#include "base/buffer.h"

struct arena {
    struct arena_block *blocks;
    struct arena_cleanup *cleanups;
};

/* Zeroed, and aligned for any type. */
void *arena_alloc(struct arena *arena, size_t count, size_t size);

/* A copy with a NUL behind it, so that text can be used as a string. */
struct bytes arena_bytes(struct arena *arena, struct bytes bytes);
const char *arena_text(struct arena *arena, const char *text);
const char *arena_printf(struct arena *arena, const char *format, ...)
    __attribute__((format(printf, 2, 3)));

/* Has arena_free() call `release(object)`, last registered first. */
void arena_on_free(struct arena *arena, void (*release)(void *object), void *object);

void arena_free(struct arena *arena);

#endif
