/* Heap memory. These never return NULL: like libev, they abort when memory runs out, and systemd
 * starts the daemon again. Every size that a peer or a file can influence is bounded first. */
#ifndef PLCBRIDGE_BASE_ALLOC_H
#define PLCBRIDGE_BASE_ALLOC_H

#include <stddef.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

void *alloc_zeroed(size_t count, size_t size);
void *alloc_resize(void *memory, size_t count, size_t size);
char *alloc_text(const char *text);

/* For a block from malloc() that is about to be filled; alloc_resize() does it by itself. To fill a
 * very large one page by page would cost more in faults than in copying. Returns `memory`. */
void *alloc_prefer_huge_pages(void *memory, size_t size);

#endif
