#include "outbox/sql.h"

#include "base/alloc.h"
#include "outbox/gather.h"
#include "outbox/wal.h"

#include <errno.h>
#include <stdio.h>

bool sql_is_fine(const struct sql *sql)
{
    return sql->error.trouble == STORE_FINE;
}

void sql_fail(struct sql *sql, enum store_trouble trouble, int error_number, const char *reason)
{
    if (!sql_is_fine(sql))
        return;
    sql->error = (struct store_error){.trouble = trouble, .error_number = error_number};
    (void)snprintf(sql->error.reason, sizeof sql->error.reason, "%s", reason);
    sql->damaged |= trouble == STORE_DAMAGED;
}

void sql_forget_failure(struct sql *sql)
{
    sql->error.trouble = STORE_FINE;
}

static enum store_trouble trouble_of(int status)
{
    switch (status & 0xff) {
    case SQLITE_CORRUPT:
    case SQLITE_NOTADB:
    case SQLITE_ERROR:      /* a table or column is missing */
    case SQLITE_CONSTRAINT: /* an id that cannot be there yet */
    case SQLITE_TOOBIG:
        return STORE_DAMAGED;
    default:
        return status == SQLITE_IOERR_READ || status == SQLITE_IOERR_CORRUPTFS ? STORE_DAMAGED
                                                                               : STORE_UNWRITABLE;
    }
}

static int cause_of(const struct sql *sql, int status)
{
    switch (status & 0xff) {
    case SQLITE_FULL:
        return ENOSPC;
    case SQLITE_CANTOPEN:
        return sqlite3_system_errno(sql->db);
    case SQLITE_IOERR:
        /* A failed COMMIT leaves sqlite3_system_errno() at 0, or at the cause of an older error. */
        return errno;
    default:
        return 0;
    }
}

/* Returns whether the status is a good one. Call it straight after SQLite, while errno holds. */
static bool check(struct sql *sql, int status)
{
    if (status == SQLITE_OK || status == SQLITE_ROW || status == SQLITE_DONE)
        return true;
    const int error_number = cause_of(sql, status);
    sql_fail(sql, trouble_of(status), error_number,
             error_number != 0 ? strerror(error_number) : sqlite3_errmsg(sql->db));
    return false;
}

void sql_execute(struct sql *sql, const char *text)
{
    errno = 0;
    if (sql_is_fine(sql))
        check(sql, sqlite3_exec(sql->db, text, NULL, NULL, NULL));
}

void sql_set_pragma(struct sql *sql, const char *name, int64_t value)
{
    char text[80];
    (void)snprintf(text, sizeof text, "PRAGMA %s = %lld", name, (long long)value);
    sql_execute(sql, text);
}

bool sql_step(struct sql *sql, sqlite3_stmt *query)
{
    if (sql_is_fine(sql)) {
        errno = 0;
        const int status = sqlite3_step(query);
        if (check(sql, status) && status == SQLITE_ROW)
            return true;
    }
    sqlite3_reset(query);
    return false;
}

sqlite3_stmt *sql_prepare(struct sql *sql, const char *text)
{
    sqlite3_stmt *query = NULL;
    errno = 0;
    if (sql_is_fine(sql))
        check(sql, sqlite3_prepare_v2(sql->db, text, -1, &query, NULL));
    return query;
}

int64_t sql_ask_number(struct sql *sql, const char *text)
{
    sqlite3_stmt *query = sql_prepare(sql, text);
    const int64_t number = sql_step(sql, query) ? sqlite3_column_int64(query, 0) : 0;
    sqlite3_finalize(query);
    return number;
}

static sqlite3_mem_methods plain_memory;

static void *allocate(int size)
{
    return alloc_prefer_huge_pages(plain_memory.xMalloc(size), (size_t)size);
}

/* SQLite copies each row as a whole when it writes or reads it. */
static void allocate_like_the_gateway(void)
{
    if (plain_memory.xMalloc != NULL ||
        sqlite3_config(SQLITE_CONFIG_GETMALLOC, &plain_memory) != SQLITE_OK)
        return;
    sqlite3_mem_methods memory = plain_memory;
    memory.xMalloc = allocate;
    (void)sqlite3_config(SQLITE_CONFIG_MALLOC, &memory);
}

struct sql sql_open(const char *path, const char *options, int flags)
{
    allocate_like_the_gateway();
    gather_vfs_register();
    wal_vfs_register();

    struct buffer uri = {0};
    buffer_append_text(&uri, "file:");
    for (const char *letter = path; *letter != '\0'; letter++)
        buffer_printf(&uri, "%%%02x", (unsigned char)*letter);
    buffer_append_text(&uri, options);

    struct sql sql = {0};
    flags |= SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX;
    if (check(&sql, sqlite3_open_v2(buffer_text(&uri), &sql.db, flags, NULL)))
        sqlite3_extended_result_codes(sql.db, 1);
    buffer_free(&uri);
    return sql;
}
