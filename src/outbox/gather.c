#include "outbox/gather.h"

#include "base/buffer.h"

#include <sqlite3.h>
#include <stdalign.h>

enum {
    /* So much after each sync is written at once. That covers the piece of a frame with which
     * SQLite ends a commit. It also covers the part of the log that is used again: after large
     * writes, Linux would cache that in large pieces, and a small commit would make a whole one
     * dirty. */
    DIRECT_BYTES = 2 * 1024 * 1024,
    /* Reading ahead begins after so many reads that each skipped no more than a frame's header. */
    READS_IN_A_ROW = 8,
    FRAME_HEADER_BYTES = 24,
    /* SQLite's own VFS takes less than 128 KiB at a time. */
    WINDOW_BYTES = 64 * 1024,
};

struct gathering_file {
    sqlite3_file file;
    /* Bytes between two changed ones are written again, so a window that was read ahead could
     * expose synced pages to a power cut. In the log, they belong to the same transaction. */
    bool reads_ahead;
    int64_t read_end;
    uint64_t reads_in_a_row;
    int64_t unsynced_bytes;

    struct buffer window; /* a piece of the file, as SQLite believes it to be */
    int64_t window_start;
    size_t changed_start; /* in the window */
    size_t changed_end;   /* 0 if nothing is changed */

    alignas(int64_t) sqlite3_file plain; /* the start of the default VFS's struct */
};

static struct gathering_file *gathering_of(sqlite3_file *file)
{
    return (struct gathering_file *)(void *)file;
}

static sqlite3_file *plain_of(sqlite3_file *file)
{
    return &gathering_of(file)->plain;
}

static int64_t window_end(const struct gathering_file *file)
{
    return file->window_start + (int64_t)file->window.size;
}

/* Writes what has changed. A failure undoes the transaction, so that is of no use afterwards. */
static int close_window(struct gathering_file *file)
{
    int status = SQLITE_OK;
    if (file->changed_end > 0)
        status = file->plain.pMethods->xWrite(&file->plain, file->window.data + file->changed_start,
                                              (int)(file->changed_end - file->changed_start),
                                              file->window_start + (int64_t)file->changed_start);
    file->changed_end = 0;
    buffer_free(&file->window);
    return status;
}

static void change_window(struct gathering_file *file, int64_t offset, struct bytes bytes)
{
    if (file->window.size == 0) {
        file->window_start = offset;
        (void)buffer_reserve(&file->window, WINDOW_BYTES);
    }
    const size_t start = (size_t)(offset - file->window_start);
    const size_t end = start + bytes.size;
    if (end > file->window.size) {
        (void)buffer_reserve(&file->window, end - file->window.size);
        file->window.size = end;
    }
    memcpy(file->window.data + start, bytes.data, bytes.size);
    if (file->changed_end == 0 || start < file->changed_start)
        file->changed_start = start;
    if (end > file->changed_end)
        file->changed_end = end;
}

static int write_file(sqlite3_file *base, const void *data, int size, sqlite3_int64 offset)
{
    struct gathering_file *file = gathering_of(base);
    const bool gathers = file->unsynced_bytes >= DIRECT_BYTES;
    file->unsynced_bytes += size;
    const bool fits = offset >= file->window_start && offset <= window_end(file) &&
                      offset + size <= file->window_start + WINDOW_BYTES;
    const int status = gathers && fits ? SQLITE_OK : close_window(file);
    if (status != SQLITE_OK)
        return status;
    if (!gathers)
        return file->plain.pMethods->xWrite(&file->plain, data, size, offset);
    change_window(file, offset, (struct bytes){data, (size_t)size});
    return SQLITE_OK;
}

/* The window stays empty at the end of the file, and before a part that cannot be read. */
static void read_ahead(struct gathering_file *file, int64_t offset)
{
    file->window_start = offset;
    if (file->plain.pMethods->xRead(&file->plain, buffer_reserve(&file->window, WINDOW_BYTES),
                                    WINDOW_BYTES, offset) == SQLITE_OK)
        file->window.size = WINDOW_BYTES;
    else
        file->reads_in_a_row = 0;
}

static bool window_holds(const struct gathering_file *file, int64_t offset, int size)
{
    return offset >= file->window_start && offset + size <= window_end(file);
}

static int read_file(sqlite3_file *base, void *out, int size, sqlite3_int64 offset)
{
    struct gathering_file *file = gathering_of(base);
    const bool follows = offset >= file->read_end && offset <= file->read_end + FRAME_HEADER_BYTES;
    file->reads_in_a_row = follows ? file->reads_in_a_row + 1 : 0;
    file->read_end = offset + size;
    if (!window_holds(file, offset, size)) {
        const int status = close_window(file);
        if (status != SQLITE_OK)
            return status;
        if (file->reads_ahead && file->reads_in_a_row >= READS_IN_A_ROW)
            read_ahead(file, offset);
    }
    if (!window_holds(file, offset, size))
        return file->plain.pMethods->xRead(&file->plain, out, size, offset);
    memcpy(out, file->window.data + (offset - file->window_start), (size_t)size);
    return SQLITE_OK;
}

static int sync_file(sqlite3_file *base, int flags)
{
    struct gathering_file *file = gathering_of(base);
    file->unsynced_bytes = 0;
    const int status = close_window(file);
    return status == SQLITE_OK ? file->plain.pMethods->xSync(&file->plain, flags) : status;
}

static int truncate_file(sqlite3_file *file, sqlite3_int64 size)
{
    const int status = close_window(gathering_of(file));
    return status == SQLITE_OK ? plain_of(file)->pMethods->xTruncate(plain_of(file), size) : status;
}

static int measure_file(sqlite3_file *file, sqlite3_int64 *size)
{
    const int status = close_window(gathering_of(file));
    return status == SQLITE_OK ? plain_of(file)->pMethods->xFileSize(plain_of(file), size) : status;
}

/* Changes that are still in the window belong to a transaction that was undone. */
static int close_file(sqlite3_file *file)
{
    buffer_free(&gathering_of(file)->window);
    return plain_of(file)->pMethods->xClose(plain_of(file));
}

static int lock_file(sqlite3_file *file, int level)
{
    return plain_of(file)->pMethods->xLock(plain_of(file), level);
}

static int unlock_file(sqlite3_file *file, int level)
{
    return plain_of(file)->pMethods->xUnlock(plain_of(file), level);
}

static int check_lock(sqlite3_file *file, int *is_reserved)
{
    return plain_of(file)->pMethods->xCheckReservedLock(plain_of(file), is_reserved);
}

static int control_file(sqlite3_file *file, int operation, void *argument)
{
    return plain_of(file)->pMethods->xFileControl(plain_of(file), operation, argument);
}

static int sector_size(sqlite3_file *file)
{
    return plain_of(file)->pMethods->xSectorSize(plain_of(file));
}

static int describe_device(sqlite3_file *file)
{
    return plain_of(file)->pMethods->xDeviceCharacteristics(plain_of(file));
}

static int open_file(sqlite3_vfs *vfs, const char *path, sqlite3_file *file, int flags,
                     int *granted)
{
    static const sqlite3_io_methods methods = {
        .iVersion = 1,
        .xClose = close_file,
        .xRead = read_file,
        .xWrite = write_file,
        .xTruncate = truncate_file,
        .xSync = sync_file,
        .xFileSize = measure_file,
        .xLock = lock_file,
        .xUnlock = unlock_file,
        .xCheckReservedLock = check_lock,
        .xFileControl = control_file,
        .xSectorSize = sector_size,
        .xDeviceCharacteristics = describe_device,
    };
    (void)vfs;
    sqlite3_vfs *plain = sqlite3_vfs_find(NULL);
    *gathering_of(file) = (struct gathering_file){.reads_ahead = (flags & SQLITE_OPEN_WAL) != 0};
    const int status = plain->xOpen(plain, path, plain_of(file), flags, granted);
    file->pMethods = plain_of(file)->pMethods != NULL ? &methods : NULL;
    return status;
}

void gather_vfs_register(void)
{
    static sqlite3_vfs vfs;
    if (vfs.zName != NULL)
        return;
    vfs = *sqlite3_vfs_find(NULL);
    vfs.zName = GATHER_VFS_NAME;
    vfs.szOsFile += (int)offsetof(struct gathering_file, plain);
    vfs.xOpen = open_file;
    (void)sqlite3_vfs_register(&vfs, 0);
}
