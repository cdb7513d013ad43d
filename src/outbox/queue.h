/* Messages in memory, packed one after another into a buffer that is used again. A zeroed queue is
 * ready for use. */
#ifndef PLCBRIDGE_OUTBOX_QUEUE_H
#define PLCBRIDGE_OUTBOX_QUEUE_H

#include "outbox/outbox.h"

struct tally {
    uint64_t messages;
    uint64_t bytes; /* of topics, payloads and correlation data */
    uint64_t records;
};

void tally_add(struct tally *tally, struct tally more);

/* Stops at zero. */
void tally_subtract(struct tally *tally, struct tally less);

struct entry {
    int64_t id;      /* its place in the lane, and its row on disk */
    uint64_t ticket; /* 0 for the copy of a message that is on disk */
    int64_t received_ms;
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

struct message entry_message(const struct entry *entry);
struct tally entry_tally(const struct entry *entry);

/* What it takes in memory, which is about what it takes on disk. */
size_t entry_footprint(const struct entry *entry);

struct queue {
    struct buffer buffer;
    size_t head;   /* offset of the oldest entry */
    size_t cursor; /* offset at which queue_take() goes on */
    size_t footprint;
    struct tally tally;
};

/* Pointers to entries last until queue_add(), queue_trim() or queue_clear(). */
struct entry *queue_add(struct queue *queue, int64_t id, const struct message *message);

/* These return NULL at the end. */
struct entry *queue_first(const struct queue *queue);
struct entry *queue_after(const struct queue *queue, const struct entry *entry);
struct entry *queue_peek(const struct queue *queue);
struct entry *queue_take(struct queue *queue);

void queue_rewind(struct queue *queue);

/* A walk may go on from a removed entry. Call queue_trim() after it. */
void queue_remove(struct queue *queue, struct entry *entry);
void queue_trim(struct queue *queue);

void queue_clear(struct queue *queue);
void queue_free(struct queue *queue);

#endif
