#include "base/alloc.h"

#include <malloc.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    /* Above all that the outbox holds of small messages. */
    HUGE_PAGES_FROM_BYTES = 8 * 1024 * 1024
};

static void *or_abort(void *memory)
{
    if (memory == NULL) {
        (void)fputs("plcbridge: out of memory\n", stderr);
        abort();
    }
    return memory;
}

/* A request for nothing may yield NULL, which would look like a failure. */
static size_t at_least_one(size_t number)
{
    return number > 0 ? number : 1;
}

void *alloc_prefer_huge_pages(void *memory, size_t size)
{
    if (memory == NULL || size < HUGE_PAGES_FROM_BYTES)
        return memory;
    /* Advice for a part would split the block's mapping, and realloc() would then have to copy. */
    const size_t lead = (uintptr_t)memory % (size_t)sysconf(_SC_PAGESIZE);
    (void)madvise((char *)memory - lead, lead + size, MADV_HUGEPAGE);
    return memory;
}

void *alloc_zeroed(size_t count, size_t size)
{
    return or_abort(calloc(at_least_one(count), at_least_one(size)));
}

void *alloc_resize(void *memory, size_t count, size_t size)
{
    memory = or_abort(reallocarray(memory, at_least_one(count), at_least_one(size)));
    return alloc_prefer_huge_pages(memory, malloc_usable_size(memory));
}

char *alloc_text(const char *text)
{
    return or_abort(strdup(text));
}
