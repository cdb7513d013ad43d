#include "base/alloc.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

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

void *alloc_zeroed(size_t count, size_t size)
{
    return or_abort(calloc(at_least_one(count), at_least_one(size)));
}

void *alloc_resize(void *memory, size_t count, size_t size)
{
    return or_abort(reallocarray(memory, at_least_one(count), at_least_one(size)));
}

char *alloc_text(const char *text)
{
    return or_abort(strdup(text));
}
