#include "base/arena.h"

#include "base/alloc.h"

#include <stdalign.h>
#include <stdlib.h>

/* Blocks start small because every link has an arena of its own. */
enum {
    FIRST_BLOCK_SIZE = 256,
    LARGEST_BLOCK_SIZE = 64 * 1024
};

struct arena_block {
    struct arena_block *next;
    size_t used;
    size_t size;
    alignas(max_align_t) uint8_t data[];
};

struct arena_cleanup {
    struct arena_cleanup *next;
    void (*release)(void *object);
    void *object;
};

static void add_block(struct arena *arena, size_t needed)
{
    size_t size = FIRST_BLOCK_SIZE;
    if (arena->blocks != NULL)
        size = arena->blocks->size < LARGEST_BLOCK_SIZE / 2 ? arena->blocks->size * 2
                                                            : LARGEST_BLOCK_SIZE;
    if (size < needed)
        size = needed;
    struct arena_block *block = alloc_zeroed(1, sizeof *block + size);
    block->size = size;
    block->next = arena->blocks;
    arena->blocks = block;
}

void *arena_alloc(struct arena *arena, size_t count, size_t size)
{
    if (size != 0 && count > SIZE_MAX / 2 / size)
        abort();
    const size_t alignment = alignof(max_align_t);
    const size_t needed = (count * size + alignment - 1) / alignment * alignment;
    if (arena->blocks == NULL || arena->blocks->size - arena->blocks->used < needed)
        add_block(arena, needed);
    void *memory = arena->blocks->data + arena->blocks->used;
    arena->blocks->used += needed;
    return memory;
}

struct bytes arena_bytes(struct arena *arena, struct bytes bytes)
{
    uint8_t *copy = arena_alloc(arena, bytes.size + 1, 1);
    if (bytes.size > 0)
        memcpy(copy, bytes.data, bytes.size);
    return (struct bytes){copy, bytes.size};
}

const char *arena_text(struct arena *arena, const char *text)
{
    return (const char *)arena_bytes(arena, bytes_of_text(text)).data;
}

const char *arena_printf(struct arena *arena, const char *format, ...)
{
    struct buffer text = {0};
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(&text, format, arguments);
    va_end(arguments);
    const struct bytes kept = arena_bytes(arena, buffer_bytes(&text));
    buffer_free(&text);
    return (const char *)kept.data;
}

void arena_on_free(struct arena *arena, void (*release)(void *object), void *object)
{
    struct arena_cleanup *cleanup = arena_alloc(arena, 1, sizeof *cleanup);
    *cleanup = (struct arena_cleanup){arena->cleanups, release, object};
    arena->cleanups = cleanup;
}

void arena_free(struct arena *arena)
{
    /* The arena may itself live in one of its blocks. */
    const struct arena ended = *arena;
    *arena = (struct arena){0};
    for (const struct arena_cleanup *each = ended.cleanups; each != NULL; each = each->next)
        each->release(each->object);
    for (struct arena_block *block = ended.blocks; block != NULL;) {
        struct arena_block *next = block->next;
        free(block);
        block = next;
    }
}
