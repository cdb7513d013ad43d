#include "outbox/queue.h"

#include <stdalign.h>

void tally_add(struct tally *tally, struct tally more)
{
    tally->messages += more.messages;
    tally->bytes += more.bytes;
    tally->records += more.records;
}

static uint64_t minus(uint64_t a, uint64_t b)
{
    return a > b ? a - b : 0;
}

void tally_subtract(struct tally *tally, struct tally less)
{
    tally->messages = minus(tally->messages, less.messages);
    tally->bytes = minus(tally->bytes, less.bytes);
    tally->records = minus(tally->records, less.records);
}

struct message entry_message(const struct entry *entry)
{
    const uint8_t *payload = entry->data + entry->topic_size + 1;
    return (struct message){
        .topic = (const char *)entry->data,
        .payload = {payload, entry->payload_size},
        .correlation = {payload + entry->payload_size, entry->correlation_size},
        .qos = entry->qos,
        .retain = entry->retain,
        .records = entry->records,
    };
}

static size_t content_size(const struct entry *entry)
{
    return (size_t)entry->topic_size + entry->payload_size + entry->correlation_size;
}

struct tally entry_tally(const struct entry *entry)
{
    return (struct tally){1, content_size(entry), entry->records};
}

size_t entry_footprint(const struct entry *entry)
{
    const size_t step = alignof(struct entry);
    return (sizeof *entry + content_size(entry) + 1 + step - 1) / step * step;
}

static struct entry *entry_at(const struct queue *queue, size_t offset)
{
    return (struct entry *)(void *)(queue->buffer.data + offset);
}

static size_t offset_behind(const struct queue *queue, const struct entry *entry)
{
    return (size_t)((const uint8_t *)entry - queue->buffer.data) + entry_footprint(entry);
}

static size_t skip_removed(const struct queue *queue, size_t offset)
{
    while (offset < queue->buffer.size && entry_at(queue, offset)->removed)
        offset += entry_footprint(entry_at(queue, offset));
    return offset;
}

static struct entry *first_from(const struct queue *queue, size_t offset)
{
    offset = skip_removed(queue, offset);
    return offset < queue->buffer.size ? entry_at(queue, offset) : NULL;
}

/* Closes the gaps that removed entries have left. */
static void squeeze(struct queue *queue)
{
    size_t kept = 0;
    size_t cursor = 0;
    for (size_t offset = queue->head; offset < queue->buffer.size;) {
        const struct entry *entry = entry_at(queue, offset);
        const size_t size = entry_footprint(entry);
        if (!entry->removed) {
            memmove(queue->buffer.data + kept, entry, size);
            kept += size;
        }
        if (offset < queue->cursor)
            cursor = kept;
        offset += size;
    }
    queue->buffer.size = kept;
    queue->head = 0;
    queue->cursor = cursor;
}

static uint8_t *put(uint8_t *place, struct bytes bytes)
{
    if (bytes.size > 0)
        memcpy(place, bytes.data, bytes.size);
    return place + bytes.size;
}

struct entry *queue_add(struct queue *queue, int64_t id, const struct message *message)
{
    const struct entry header = {
        .id = id,
        .topic_size = (uint32_t)strlen(message->topic),
        .payload_size = (uint32_t)message->payload.size,
        .correlation_size = (uint32_t)message->correlation.size,
        .records = message->records,
        .qos = message->qos,
        .retain = message->retain,
    };
    const size_t size = entry_footprint(&header);
    struct buffer *buffer = &queue->buffer;
    /* Only when it gains a third, so that no entry is moved often. */
    if (buffer->capacity - buffer->size < size && queue->footprint <= buffer->size / 3 * 2)
        squeeze(queue);

    struct entry *entry = (struct entry *)(void *)buffer_reserve(buffer, size);
    buffer->size += size;
    *entry = header;
    uint8_t *place =
        put(entry->data, (struct bytes){(const uint8_t *)message->topic, header.topic_size + 1});
    put(put(place, message->payload), message->correlation);
    queue->footprint += size;
    tally_add(&queue->tally, entry_tally(entry));
    return entry;
}

struct entry *queue_first(const struct queue *queue)
{
    return first_from(queue, queue->head);
}

struct entry *queue_after(const struct queue *queue, const struct entry *entry)
{
    return first_from(queue, offset_behind(queue, entry));
}

struct entry *queue_peek(const struct queue *queue)
{
    return first_from(queue, queue->cursor);
}

struct entry *queue_take(struct queue *queue)
{
    struct entry *entry = queue_peek(queue);
    if (entry != NULL)
        queue->cursor = offset_behind(queue, entry);
    return entry;
}

void queue_rewind(struct queue *queue)
{
    queue->cursor = queue->head;
}

void queue_remove(struct queue *queue, struct entry *entry)
{
    entry->removed = true;
    queue->footprint -= entry_footprint(entry);
    tally_subtract(&queue->tally, entry_tally(entry));
}

void queue_trim(struct queue *queue)
{
    if (queue->tally.messages == 0) {
        queue_clear(queue);
        return;
    }
    queue->head = skip_removed(queue, queue->head);
    if (queue->cursor < queue->head)
        queue->cursor = queue->head;
}

void queue_clear(struct queue *queue)
{
    buffer_clear(&queue->buffer);
    *queue = (struct queue){.buffer = queue->buffer};
}

void queue_free(struct queue *queue)
{
    buffer_free(&queue->buffer);
    *queue = (struct queue){0};
}
