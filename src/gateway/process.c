#include "gateway/process.h"

#include "base/alloc.h"

#include <malloc.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>

void process_prepare(void)
{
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
