#include "gateway/console_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum {
    BACKLOG = 16
};

static void close_keeping_errno(int fd)
{
    const int error = errno;
    (void)close(fd);
    errno = error;
}

static bool bind_and_listen(int fd, const struct sockaddr_un *address)
{
    (void)unlink(address->sun_path);
    const mode_t previous_mask = umask(0177);
    const bool bound = bind(fd, (const struct sockaddr *)address, sizeof *address) == 0;
    (void)umask(previous_mask);
    return bound && listen(fd, BACKLOG) == 0;
}

static bool connect_to(int fd, const struct sockaddr_un *address)
{
    return connect(fd, (const struct sockaddr *)address, sizeof *address) == 0;
}

static int open_socket(const char *state_dir, int flags,
                       bool (*attach)(int fd, const struct sockaddr_un *address))
{
    const int folder = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return -1;
    /* A socket's path holds about a hundred bytes; a longer one is reached through the folder's
     * descriptor. */
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    if (snprintf(address.sun_path, sizeof address.sun_path, "%s/" CONSOLE_SOCKET_NAME, state_dir) >=
        (int)sizeof address.sun_path)
        (void)snprintf(address.sun_path, sizeof address.sun_path,
                       "/proc/self/fd/%d/" CONSOLE_SOCKET_NAME, folder);

    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | flags, 0);
    if (fd >= 0 && !attach(fd, &address)) {
        close_keeping_errno(fd);
        fd = -1;
    }
    close_keeping_errno(folder);
    return fd;
}

int console_socket_listen(const char *state_dir)
{
    return open_socket(state_dir, SOCK_NONBLOCK, bind_and_listen);
}

int console_socket_connect(const char *state_dir)
{
    return open_socket(state_dir, 0, connect_to);
}

struct path {
    char text[PATH_MAX];
};

static struct path path_in(const char *state_dir)
{
    struct path path;
    (void)snprintf(path.text, sizeof path.text, "%s/" CONSOLE_SOCKET_NAME, state_dir);
    return path;
}

bool console_socket_is_gone(const char *state_dir)
{
    return access(path_in(state_dir).text, F_OK) != 0 && errno == ENOENT;
}

void console_socket_remove(const char *state_dir)
{
    (void)unlink(path_in(state_dir).text);
}
