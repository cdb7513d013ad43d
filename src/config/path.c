#include "config/path.h"

#include <stdlib.h>
#include <unistd.h>

const char *path_beside(struct arena *arena, const char *file, const char *name)
{
    const char *slash = strrchr(file, '/');
    if (name[0] == '/' || slash == NULL)
        return arena_text(arena, name);
    return arena_printf(arena, "%.*s/%s", (int)(slash - file), file, name);
}

const char *path_absolute(struct arena *arena, const char *path)
{
    char *folder = path[0] == '/' ? NULL : getcwd(NULL, 0);
    if (folder == NULL)
        return arena_text(arena, path);
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    const char *whole = arena_printf(arena, "%s/%s", folder[1] == '\0' ? "" : folder, path);
    free(folder);
    return whole;
}

const char *path_of_credential(struct arena *arena, const char *name)
{
    const char *folder = getenv("CREDENTIALS_DIRECTORY");
    if (folder == NULL || folder[0] == '\0' || name[0] == '/')
        return NULL;
    const char *path = arena_printf(arena, "%s/%s", folder, name);
    return access(path, F_OK) == 0 ? path : NULL;
}

const char *path_default_state_dir(struct arena *arena)
{
    /* systemd parts several folders with colons. */
    const char *folders = getenv("STATE_DIRECTORY");
    const size_t length = folders != NULL ? strcspn(folders, ":") : 0;
    if (length == 0)
        return "/var/lib/plcbridge";
    return path_absolute(arena, arena_printf(arena, "%.*s", (int)length, folders));
}
