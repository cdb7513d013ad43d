/* A connection to an SQLite file, which tells a failing disk from a damaged file. The first failure
 * sticks, and makes the functions do nothing until sql_forget_failure(). So a row of calls needs
 * one check, at its end. */
#ifndef PLCBRIDGE_OUTBOX_SQL_H
#define PLCBRIDGE_OUTBOX_SQL_H

#include "outbox/store.h"

#include <sqlite3.h>

struct sql {
    sqlite3 *db;
    struct store_error error;
    bool damaged; /* a failure has shown that; it is never forgotten */
};

/* `options` is the query of SQLite's URI, and `flags` are those of sqlite3_open_v2(). The caller
 * closes `db`, also after a failure. */
struct sql sql_open(const char *path, const char *options, int flags);

bool sql_is_fine(const struct sql *sql);
void sql_fail(struct sql *sql, enum store_trouble trouble, int error_number, const char *reason);
void sql_forget_failure(struct sql *sql);

void sql_execute(struct sql *sql, const char *text);
void sql_set_pragma(struct sql *sql, const char *name, int64_t value);

/* NULL after a failure. */
sqlite3_stmt *sql_prepare(struct sql *sql, const char *text);

/* Whether it yielded a row. If not, it has been reset. */
bool sql_step(struct sql *sql, sqlite3_stmt *query);

/* The first column of the first row, or 0. */
int64_t sql_ask_number(struct sql *sql, const char *text);

#endif
