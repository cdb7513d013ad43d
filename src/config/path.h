/* File names in a configuration. Results live in `arena`. */
#ifndef PLCBRIDGE_CONFIG_PATH_H
#define PLCBRIDGE_CONFIG_PATH_H

#include "base/arena.h"

/* `name` as seen from the folder of `file`. */
const char *path_beside(struct arena *arena, const char *file, const char *name);

/* Symbolic links are kept, since a certificate is often renewed by moving one. */
const char *path_absolute(struct arena *arena, const char *path);

/* The systemd credential of that name, or NULL. */
const char *path_of_credential(struct arena *arena, const char *name);

/* Where the daemon keeps its state unless the configuration says otherwise. */
const char *path_default_state_dir(struct arena *arena);

#endif
