/* SQLite reads and writes each page by itself, and in the log also each page's header. For a
 * message of many MiB, those system calls take longer than a fast disk does. This VFS gathers them
 * into larger ones. Nothing is held back past a sync, and nothing at all of an ordinary commit.
 *
 * A write may fail in a later call of its transaction, so it needs `synchronous = FULL`. It has no
 * shared memory, so it needs `locking_mode = EXCLUSIVE`. */
#ifndef PLCBRIDGE_OUTBOX_GATHER_H
#define PLCBRIDGE_OUTBOX_GATHER_H

/* Registers an SQLite VFS of that name, once. */
#define GATHER_VFS_NAME "gather"
void gather_vfs_register(void);

#endif
