/* Messages in memory, packed one after another into a buffer that is used again. A zeroed list is
 * ready for use. */
#ifndef PLCBRIDGE_OUTBOX_ITEMS_H
#define PLCBRIDGE_OUTBOX_ITEMS_H

#include "outbox/outbox.h"

struct amount {
    uint64_t messages;
    uint64_t bytes; /* of topics, payloads and correlation data */
    uint64_t records;
};

void amount_add(struct amount *amount, struct amount more);

/* Stops at zero. */
void amount_subtract(struct amount *amount, struct amount less);

struct item {
    int64_t id;      /* its place in the queue, and its row on disk */
    uint64_t ticket; /* 0 for the copy of a message that is on disk */
    int64_t received_ms;
    /* The checksum so far, with that much of the payload. It holds only for this id. */
    uint64_t hash;
    uint32_t hashed_size;
    uint32_t topic_size;
    uint32_t payload_size;
    uint32_t correlation_size;
    uint32_t records;
    uint8_t qos;
    bool retain;
    bool awaited;
    bool removed;
    uint8_t data[]; /* topic, NUL, payload, correlation */
};

struct message item_message(const struct item *item);
struct amount item_amount(const struct item *item);

/* What it takes in memory, which is about what it takes on disk. */
size_t item_footprint(const struct item *item);

struct items {
    struct buffer buffer;
    size_t head;   /* offset of the oldest item */
    size_t cursor; /* offset at which items_take() goes on */
    size_t footprint;
    struct amount amount;
};

/* Pointers to items last until items_add(), items_trim() or items_clear(). */
struct item *items_add(struct items *items, int64_t id, const struct message *message);

/* These return NULL at the end. */
struct item *items_first(const struct items *items);
struct item *items_after(const struct items *items, const struct item *item);
struct item *items_peek(const struct items *items);
struct item *items_take(struct items *items);

void items_rewind(struct items *items);

/* A walk may go on from a removed item. Call items_trim() after it. */
void items_remove(struct items *items, struct item *item);
void items_trim(struct items *items);

void items_clear(struct items *items);
void items_free(struct items *items);

#endif
