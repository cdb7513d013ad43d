#include "outbox/checksum.h"

#include <endian.h>

enum {
    PIECE_BYTES = 4 * 1024 * 1024
};

static uint64_t hash_all_but_payload(int64_t id, const struct message *message)
{
    const struct bytes topic = bytes_of_text(message->topic);
    const uint64_t numbers[] = {
        htobe64((uint64_t)id),     htobe64(message->qos), htobe64(message->retain),
        htobe64(message->records), htobe64(topic.size),   htobe64(message->correlation.size),
    };
    const uint64_t hash =
        bytes_hash(BYTES_HASH_START, (struct bytes){(const uint8_t *)numbers, sizeof numbers});
    return bytes_hash(bytes_hash(hash, topic), message->correlation);
}

static int64_t finish(uint64_t hash, struct bytes rest)
{
    return (int64_t)(bytes_hash(hash, rest) & INT64_MAX);
}

int64_t checksum_of_message(int64_t id, const struct message *message)
{
    return finish(hash_all_but_payload(id, message), message->payload);
}

int64_t checksum_of_item(int64_t id, const struct item *item)
{
    const struct message message = item_message(item);
    return item->hashed_size > 0 && id == item->id
               ? finish(item->hash, bytes_after(message.payload, item->hashed_size))
               : checksum_of_message(id, &message);
}

bool checksum_advance(struct item *item)
{
    const struct message message = item_message(item);
    const struct bytes piece =
        bytes_first(bytes_after(message.payload, item->hashed_size), PIECE_BYTES);
    if (item->hashed_size == 0)
        item->hash = hash_all_but_payload(item->id, &message);
    item->hash = bytes_hash(item->hash, piece);
    item->hashed_size += (uint32_t)piece.size;
    return piece.size > 0;
}
