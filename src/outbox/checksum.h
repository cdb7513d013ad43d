/* SQLite checks the structure of its pages, but not what a row says. So each row has a checksum,
 * which is part of the file's format. It covers the row's id too. */
#ifndef PLCBRIDGE_OUTBOX_CHECKSUM_H
#define PLCBRIDGE_OUTBOX_CHECKSUM_H

#include "outbox/items.h"

int64_t checksum_of_message(int64_t id, const struct message *message);

/* The same, but it uses what checksum_advance() has done for that id. */
int64_t checksum_of_item(int64_t id, const struct item *item);

/* Works out one more piece of a large item's checksum. Returns false if none was left. */
bool checksum_advance(struct item *item);

#endif
