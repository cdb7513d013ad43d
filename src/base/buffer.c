#include "base/buffer.h"

#include "base/alloc.h"

#include <stdio.h>
#include <stdlib.h>

enum {
    SMALLEST_CAPACITY = 64,
    LARGEST_KEPT_CAPACITY = 256 * 1024
};

bool bytes_equal(struct bytes a, struct bytes b)
{
    return a.size == b.size && (a.size == 0 || memcmp(a.data, b.data, a.size) == 0);
}

uint64_t bytes_hash(uint64_t hash, struct bytes bytes)
{
    for (size_t i = 0; i < bytes.size; i++)
        hash = (hash ^ bytes.data[i]) * UINT64_C(0x100000001b3);
    return hash;
}

void buffer_grow(struct buffer *buffer, size_t extra)
{
    /* An overflow becomes a request that must fail. */
    size_t needed = extra <= SIZE_MAX - buffer->size ? buffer->size + extra : SIZE_MAX;
    /* A little mostly follows a very large piece, which should not have to move for it. */
    if (needed < SIZE_MAX / 2)
        needed += needed / 512;
    size_t capacity = buffer->capacity + buffer->capacity / 2;
    if (capacity < needed)
        capacity = needed;
    if (capacity < SMALLEST_CAPACITY)
        capacity = SMALLEST_CAPACITY;
    buffer->data = alloc_resize(buffer->data, capacity, 1);
    buffer->capacity = capacity;
}

void buffer_append_zeros(struct buffer *buffer, size_t count)
{
    memset(buffer_reserve(buffer, count), 0, count);
    buffer->size += count;
}

void buffer_printf(struct buffer *buffer, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    buffer_vprintf(buffer, format, arguments);
    va_end(arguments);
}

void buffer_vprintf(struct buffer *buffer, const char *format, va_list arguments)
{
    va_list measuring;
    va_copy(measuring, arguments);
    const int length = vsnprintf(NULL, 0, format, measuring);
    va_end(measuring);
    if (length <= 0)
        return;
    const size_t space = (size_t)length + 1;
    (void)vsnprintf((char *)buffer_reserve(buffer, space), space, format, arguments);
    buffer->size += (size_t)length;
}

const char *buffer_text(struct buffer *buffer)
{
    *buffer_reserve(buffer, 1) = '\0';
    return (const char *)buffer->data;
}

void buffer_consume(struct buffer *buffer, size_t count)
{
    if (count >= buffer->size) {
        buffer->size = 0;
        return;
    }
    buffer->size -= count;
    memmove(buffer->data, buffer->data + count, buffer->size);
}

void buffer_clear(struct buffer *buffer)
{
    if (buffer->capacity > LARGEST_KEPT_CAPACITY)
        buffer_free(buffer);
    buffer->size = 0;
}

void buffer_free(struct buffer *buffer)
{
    free(buffer->data);
    *buffer = (struct buffer){0};
}
