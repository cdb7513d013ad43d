#include "gateway/process.h"

#include "base/alloc.h"

#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

enum {
    /* Above what the outbox holds for a healthy broker, and below what it gathers for the disk. */
    MAPPED_FROM_BYTES = 512 * 1024
};

/* glibc raises its thresholds once a large block is freed. The next ones then grow by copying, and
 * leave holes in the heap that stay resident. */
static void keep_large_blocks_mapped(void)
{
#ifdef __GLIBC__
    (void)mallopt(M_MMAP_THRESHOLD, MAPPED_FROM_BYTES);
    (void)mallopt(M_TRIM_THRESHOLD, 2 * MAPPED_FROM_BYTES);
#endif
}

void process_prepare(void)
{
    keep_large_blocks_mapped();
    (void)signal(SIGPIPE, SIG_IGN);
    (void)signal(SIGXFSZ, SIG_IGN);
    process_allow_last_descriptor(false);
}

void process_allow_last_descriptor(bool allowed)
{
    struct rlimit descriptors;
    if (getrlimit(RLIMIT_NOFILE, &descriptors) == 0) {
        descriptors.rlim_cur = descriptors.rlim_max - (allowed ? 0 : 1);
        (void)setrlimit(RLIMIT_NOFILE, &descriptors);
    }
}

void process_make_folder(const char *path)
{
    char *parent = alloc_text(path);
    for (char *slash = strchr(parent, '/'); slash != NULL; slash = strchr(slash + 1, '/')) {
        if (slash[strspn(slash, "/")] == '\0')
            break;
        *slash = '\0';
        (void)mkdir(parent, 0755);
        *slash = '/';
    }
    free(parent);
    (void)mkdir(path, 0700);
}

void process_trim_memory(void)
{
#ifdef __GLIBC__
    (void)malloc_trim(0);
#endif
}
