#include "outbox/store.h"

#include "base/alloc.h"

#include <errno.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    APPLICATION_ID = 0x504c4342, /* "PLCB" */
    SCHEMA_VERSION = 1,
    PAGE_BYTES = 4096,
};

#define COLUMNS                                                                                    \
    "(id INTEGER PRIMARY KEY, qos INTEGER NOT NULL, retain INTEGER NOT NULL, "                     \
    "records INTEGER NOT NULL, topic TEXT NOT NULL, correlation BLOB, payload BLOB NOT NULL)"

/* `totals` saves reading every row at the start. */
static const char schema[] =
    "CREATE TABLE waiting " COLUMNS ";"
    "CREATE TABLE refused " COLUMNS ";"
    "CREATE TABLE totals (name TEXT PRIMARY KEY, messages INTEGER NOT NULL, "
    "bytes INTEGER NOT NULL, records INTEGER NOT NULL, spent_id INTEGER NOT NULL) WITHOUT ROWID;"
    "INSERT INTO totals VALUES ('waiting', 0, 0, 0, 0), ('refused', 0, 0, 0, 0);";

static const char *const table_names[LANE_COUNT] = {"waiting", "refused"};

enum query {
    QUERY_READ,
    QUERY_INSERT,
    QUERY_MEASURE,
    QUERY_DELETE,
    QUERY_LAST_ID,
    QUERY_GET_TOTALS,
    QUERY_SET_TOTALS,
    QUERY_COUNT,
};

/* The text before and after the table's name. */
static const char *const query_texts[QUERY_COUNT][2] = {
    [QUERY_READ] = {"SELECT id, qos, retain, records, topic, correlation, payload FROM ",
                    " WHERE id > ? ORDER BY id"},
    [QUERY_INSERT] = {"INSERT INTO ", " VALUES (?, ?, ?, ?, ?, ?, ?)"},
    [QUERY_MEASURE] = {"SELECT id, records, length(CAST(topic AS BLOB)) + length(payload) + "
                       "ifnull(length(correlation), 0) FROM ",
                       " WHERE id BETWEEN ? AND ? ORDER BY id"},
    [QUERY_DELETE] = {"DELETE FROM ", " WHERE id BETWEEN ? AND ?"},
    [QUERY_LAST_ID] = {"SELECT max(id) FROM ", ""},
    [QUERY_GET_TOTALS] = {"SELECT messages, bytes, records, spent_id FROM totals WHERE name = '",
                          "'"},
    [QUERY_SET_TOTALS] = {"UPDATE totals SET messages = ?, bytes = ?, records = ?, spent_id = ? "
                          "WHERE name = '",
                          "'"},
};

struct store {
    sqlite3 *db;
    sqlite3_stmt *queries[LANE_COUNT][QUERY_COUNT];
    struct store_content content;
    struct store_content staged; /* what `content` becomes with the commit */
    struct store_error error;
    bool blank; /* it has no tables yet */
    bool damaged;
};

static bool is_fine(const struct store *store)
{
    return store->error.trouble == STORE_FINE;
}

static void fail(struct store *store, enum store_trouble trouble, int error_number,
                 const char *reason)
{
    if (!is_fine(store))
        return;
    store->error = (struct store_error){.trouble = trouble, .error_number = error_number};
    (void)snprintf(store->error.reason, sizeof store->error.reason, "%s", reason);
    store->damaged |= trouble == STORE_DAMAGED;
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

static bool check(struct store *store, int status)
{
    if (status == SQLITE_OK || status == SQLITE_ROW || status == SQLITE_DONE)
        return true;
    const int kind = status & 0xff;
    int error_number = kind == SQLITE_FULL ? ENOSPC : 0;
    if (kind == SQLITE_IOERR || kind == SQLITE_CANTOPEN)
        error_number = sqlite3_system_errno(store->db);
    fail(store, trouble_of(status), error_number,
         error_number != 0 ? strerror(error_number) : sqlite3_errmsg(store->db));
    return false;
}

static void execute(struct store *store, const char *sql)
{
    if (is_fine(store))
        check(store, sqlite3_exec(store->db, sql, NULL, NULL, NULL));
}

static void set_pragma(struct store *store, const char *name, int64_t value)
{
    char sql[80];
    (void)snprintf(sql, sizeof sql, "PRAGMA %s = %lld", name, (long long)value);
    execute(store, sql);
}

/* Whether it yielded a row. If not, it has been reset. */
static bool step(struct store *store, sqlite3_stmt *query)
{
    if (is_fine(store)) {
        const int status = sqlite3_step(query);
        if (check(store, status) && status == SQLITE_ROW)
            return true;
    }
    sqlite3_reset(query);
    return false;
}

static int64_t ask_number(struct store *store, const char *sql)
{
    sqlite3_stmt *query = NULL;
    if (is_fine(store))
        check(store, sqlite3_prepare_v2(store->db, sql, -1, &query, NULL));
    const int64_t number = step(store, query) ? sqlite3_column_int64(query, 0) : 0;
    sqlite3_finalize(query);
    return number;
}

static uint64_t column_count(sqlite3_stmt *query, int column)
{
    const int64_t value = sqlite3_column_int64(query, column);
    return value > 0 ? (uint64_t)value : 0;
}

static void stage_last_id(struct store *store, enum lane_kind lane)
{
    sqlite3_stmt *query = store->queries[lane][QUERY_LAST_ID];
    if (!step(store, query))
        return;
    const int64_t last_id = (int64_t)column_count(query, 0);
    sqlite3_reset(query);
    struct store_content *staged = &store->staged;
    if (last_id > LARGEST_ID || staged->spent_id[lane] > LARGEST_ID)
        fail(store, STORE_DAMAGED, 0, "impossible row id");
    staged->last_id[lane] = last_id > staged->spent_id[lane] ? last_id : 0;
    /* This mends the totals if somebody has deleted rows by hand. */
    if (staged->last_id[lane] == 0)
        staged->totals[lane] = (struct tally){0};
}

static void stage_sizes(struct store *store)
{
    const uint64_t pages = (uint64_t)ask_number(store, "PRAGMA page_count");
    const uint64_t free_pages = (uint64_t)ask_number(store, "PRAGMA freelist_count");
    if (free_pages > pages)
        fail(store, STORE_DAMAGED, 0, "impossible count of free pages");
    store->staged.used_bytes = (pages - free_pages) * PAGE_BYTES;
    store->staged.free_bytes = free_pages * PAGE_BYTES;
}

static void load_lane(struct store *store, enum lane_kind lane)
{
    for (size_t i = 0; i < QUERY_COUNT && is_fine(store); i++) {
        char sql[256];
        (void)snprintf(sql, sizeof sql, "%s%s%s", query_texts[i][0], table_names[lane],
                       query_texts[i][1]);
        check(store, sqlite3_prepare_v2(store->db, sql, -1, &store->queries[lane][i], NULL));
    }
    sqlite3_stmt *totals = store->queries[lane][QUERY_GET_TOTALS];
    if (step(store, totals)) {
        store->staged.totals[lane] = (struct tally){
            column_count(totals, 0), column_count(totals, 1), column_count(totals, 2)};
        store->staged.spent_id[lane] = (int64_t)column_count(totals, 3);
        sqlite3_reset(totals);
    }
    stage_last_id(store, lane);
}

static void load(struct store *store)
{
    load_lane(store, LANE_WAITING);
    load_lane(store, LANE_REFUSED);
    stage_sizes(store);
    store->content = store->staged;
}

static void identify(struct store *store)
{
    const int64_t application = ask_number(store, "PRAGMA application_id");
    const int64_t version = ask_number(store, "PRAGMA user_version");
    if (application == APPLICATION_ID && version > SCHEMA_VERSION) {
        char reason[64];
        (void)snprintf(reason, sizeof reason, "format %lld, not %d", (long long)version,
                       SCHEMA_VERSION);
        fail(store, STORE_TOO_NEW, 0, reason);
    } else if (application != APPLICATION_ID || version != SCHEMA_VERSION) {
        store->blank = ask_number(store, "SELECT count(*) FROM sqlite_master") == 0;
        if (!store->blank)
            fail(store, STORE_DAMAGED, 0, "it is not an outbox");
    }
}

static void keep_log_on_close(struct store *store, bool keep)
{
    if (store->db != NULL)
        sqlite3_db_config(store->db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, (int)keep, NULL);
}

static struct store *attach(const char *path, const char *options, int flags)
{
    struct buffer uri = {0};
    buffer_append_text(&uri, "file:");
    for (const char *letter = path; *letter != '\0'; letter++)
        buffer_printf(&uri, "%%%02x", (unsigned char)*letter);
    buffer_append_text(&uri, options);

    struct store *store = alloc_zeroed(1, sizeof *store);
    flags |= SQLITE_OPEN_URI | SQLITE_OPEN_NOMUTEX;
    if (check(store, sqlite3_open_v2(buffer_text(&uri), &store->db, flags, NULL)))
        sqlite3_extended_result_codes(store->db, 1);
    buffer_free(&uri);
    keep_log_on_close(store, true);
    /* With one user the log's index can stay in memory, and no reader can hold up a checkpoint. */
    execute(store, "PRAGMA locking_mode = EXCLUSIVE");
    return store;
}

static struct store *unless_failed(struct store *store, struct store_error *error)
{
    *error = store->error;
    if (is_fine(store))
        return store;
    store->damaged = true; /* so that closing writes nothing */
    store_close(store);
    return NULL;
}

/* -1 if there is no such file. */
static int64_t size_of(const char *path, const char *suffix)
{
    struct buffer name = {0};
    buffer_printf(&name, "%s%s", path, suffix);
    struct stat status;
    const int64_t size = stat(buffer_text(&name), &status) == 0 ? status.st_size : -1;
    buffer_free(&name);
    return size;
}

struct store *store_open_read_only(const char *path, struct store_error *error)
{
    const bool has_log = size_of(path, "-wal") > 0;
    if (has_log && size_of(path, "") <= 0) {
        /* SQLite would delete the log. */
        *error = (struct store_error){STORE_DAMAGED, 0, "only its log is left"};
        return NULL;
    }
    /* `immutable` creates no log, but would overlook one. `unix-none` takes no write lock. */
    struct store *store =
        attach(path, has_log ? "?vfs=unix-none" : "?immutable=1", SQLITE_OPEN_READONLY);
    identify(store);
    set_pragma(store, "cache_size", 16);
    if (!store->blank)
        load(store);
    return unless_failed(store, error);
}

static void create(struct store *store)
{
    store_begin(store);
    execute(store, schema);
    set_pragma(store, "application_id", APPLICATION_ID);
    set_pragma(store, "user_version", SCHEMA_VERSION);
    execute(store, "COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
}

struct store *store_open(const char *path, struct store_error *error)
{
    if (size_of(path, "") > 0 || size_of(path, "-wal") > 0) {
        struct store *probe = store_open_read_only(path, error);
        if (probe == NULL)
            return NULL;
        store_close(probe);
    }
    struct store *store = attach(path, "", SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE);
    identify(store);
    if (store->blank) {
        set_pragma(store, "page_size", PAGE_BYTES);
        execute(store, "PRAGMA auto_vacuum = INCREMENTAL");
    }
    /* Debian turns secure_delete on, which would write each freed page once more. */
    execute(store, "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = 64;"
                   "PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY");
    if (store->blank && is_fine(store))
        create(store);
    store->blank = false;
    load(store);
    if (is_fine(store))
        keep_log_on_close(store, false);
    return unless_failed(store, error);
}

void store_close(struct store *store)
{
    if (store == NULL)
        return;
    if (store->damaged)
        keep_log_on_close(store, true);
    for (size_t lane = 0; lane < LANE_COUNT; lane++)
        for (size_t i = 0; i < QUERY_COUNT; i++)
            sqlite3_finalize(store->queries[lane][i]);
    sqlite3_close(store->db);
    free(store);
}

const struct store_content *store_content(const struct store *store)
{
    return &store->content;
}

const struct store_error *store_error(const struct store *store)
{
    return &store->error;
}

void store_limit_log(struct store *store, size_t bytes)
{
    store->error.trouble = STORE_FINE;
    set_pragma(store, "wal_autocheckpoint", (int64_t)(bytes / PAGE_BYTES));
    set_pragma(store, "journal_size_limit", (int64_t)bytes * 2);
}

static struct bytes column_bytes(sqlite3_stmt *query, int column)
{
    const uint8_t *data = sqlite3_column_blob(query, column);
    return (struct bytes){data, (size_t)sqlite3_column_bytes(query, column)};
}

bool store_read(struct store *store, enum lane_kind lane, int64_t after_id, size_t bytes,
                struct queue *out)
{
    store->error.trouble = STORE_FINE;
    if (store->blank)
        return true;
    sqlite3_stmt *query = store->queries[lane][QUERY_READ];
    if (after_id < store->content.spent_id[lane])
        after_id = store->content.spent_id[lane];
    sqlite3_bind_int64(query, 1, after_id);
    while (out->footprint < bytes && step(store, query)) {
        const int64_t id = sqlite3_column_int64(query, 0);
        const struct message message = {
            .qos = (uint8_t)sqlite3_column_int(query, 1),
            .retain = sqlite3_column_int(query, 2) != 0,
            .records = (uint32_t)sqlite3_column_int64(query, 3),
            .topic = (const char *)sqlite3_column_text(query, 4),
            .correlation = column_bytes(query, 5),
            .payload = column_bytes(query, 6),
        };
        if (id <= after_id || id > store->content.last_id[lane] || message.topic == NULL ||
            message.qos > 2)
            fail(store, STORE_DAMAGED, 0, "impossible row");
        else
            queue_add(out, id, &message);
        after_id = id;
    }
    sqlite3_reset(query);
    store->damaged |= !is_fine(store);
    return is_fine(store);
}

void store_begin(struct store *store)
{
    store->error.trouble = STORE_FINE;
    store->staged = store->content;
    execute(store, "BEGIN IMMEDIATE");
}

static void write_totals(struct store *store, enum lane_kind lane)
{
    const struct tally *totals = &store->staged.totals[lane];
    sqlite3_stmt *query = store->queries[lane][QUERY_SET_TOTALS];
    sqlite3_bind_int64(query, 1, (int64_t)totals->messages);
    sqlite3_bind_int64(query, 2, (int64_t)totals->bytes);
    sqlite3_bind_int64(query, 3, (int64_t)totals->records);
    sqlite3_bind_int64(query, 4, store->staged.spent_id[lane]);
    step(store, query);
}

bool store_commit(struct store *store)
{
    for (enum lane_kind lane = 0; lane < LANE_COUNT; lane++) {
        stage_last_id(store, lane);
        write_totals(store, lane);
    }
    stage_sizes(store);
    execute(store, "COMMIT");
    if (is_fine(store))
        store->content = store->staged;
    else if (sqlite3_get_autocommit(store->db) == 0)
        (void)sqlite3_exec(store->db, "ROLLBACK", NULL, NULL, NULL);
    return is_fine(store);
}

void store_insert(struct store *store, enum lane_kind lane, const struct entry *entry)
{
    const struct message message = entry_message(entry);
    sqlite3_stmt *query = store->queries[lane][QUERY_INSERT];
    sqlite3_bind_int64(query, 1, entry->id);
    sqlite3_bind_int(query, 2, message.qos);
    sqlite3_bind_int(query, 3, message.retain);
    sqlite3_bind_int64(query, 4, message.records);
    sqlite3_bind_text(query, 5, message.topic, (int)entry->topic_size, SQLITE_STATIC);
    sqlite3_bind_blob(query, 6, entry->correlation_size > 0 ? message.correlation.data : NULL,
                      (int)entry->correlation_size, SQLITE_STATIC);
    sqlite3_bind_blob(query, 7, message.payload.data, (int)entry->payload_size, SQLITE_STATIC);
    step(store, query);
    tally_add(&store->staged.totals[lane], entry_tally(entry));
}

static void bind_span(sqlite3_stmt *query, struct span span)
{
    sqlite3_bind_int64(query, 1, span.first);
    sqlite3_bind_int64(query, 2, span.last);
}

/* Adds the rows of `span` to `found` until that holds `bytes`. Returns the part that it covered. */
static struct span measure(struct store *store, enum lane_kind lane, struct span span,
                           uint64_t bytes, struct tally *found)
{
    sqlite3_stmt *rows = store->queries[lane][QUERY_MEASURE];
    bind_span(rows, span);
    while (step(store, rows)) {
        tally_add(found, (struct tally){1, column_count(rows, 2), column_count(rows, 1)});
        if (found->bytes >= bytes) {
            span.last = sqlite3_column_int64(rows, 0);
            sqlite3_reset(rows);
            if (span.last < span.first)
                fail(store, STORE_DAMAGED, 0, "impossible row");
            break;
        }
    }
    return span;
}

static void delete_rows(struct store *store, enum lane_kind lane, struct span span)
{
    bind_span(store->queries[lane][QUERY_DELETE], span);
    step(store, store->queries[lane][QUERY_DELETE]);
}

int64_t store_remove(struct store *store, enum lane_kind lane, struct span span, uint64_t bytes,
                     struct tally *removed)
{
    if (span.first <= store->staged.spent_id[lane])
        span.first = store->staged.spent_id[lane] + 1;
    struct tally found = {0};
    span = measure(store, lane, span, bytes > removed->bytes ? bytes - removed->bytes : 0, &found);
    delete_rows(store, lane, span);
    tally_subtract(&store->staged.totals[lane], found);
    tally_add(removed, found);
    return span.last;
}

bool store_spend(struct store *store, enum lane_kind lane, struct span span, struct tally size)
{
    int64_t *spent_id = &store->staged.spent_id[lane];
    struct tally before = {0};
    measure(store, lane, (struct span){*spent_id + 1, span.first - 1}, 0, &before);
    if (before.messages > 0 || span.first <= *spent_id)
        return false;
    *spent_id = span.last;
    tally_subtract(&store->staged.totals[lane], size);
    return true;
}

void store_purge(struct store *store, enum lane_kind lane, uint64_t bytes)
{
    int64_t *spent_id = &store->staged.spent_id[lane];
    struct tally found = {0};
    const struct span span = measure(store, lane, (struct span){0, *spent_id}, bytes, &found);
    delete_rows(store, lane, span);
    if (span.last == *spent_id)
        *spent_id = 0;
}

void store_touch(struct store *store)
{
    set_pragma(store, "user_version", SCHEMA_VERSION);
}

bool store_shrink(struct store *store, size_t bytes)
{
    const uint64_t free_bytes = store->content.free_bytes;
    store_begin(store);
    set_pragma(store, "incremental_vacuum", (int64_t)(bytes / PAGE_BYTES + 1));
    if (!store_commit(store))
        return false;
    /* A file that some tool has copied without auto_vacuum cannot shrink. */
    if (store->content.free_bytes >= free_bytes)
        store->content.free_bytes = 0;
    if (store->content.free_bytes == 0)
        execute(store, "PRAGMA wal_checkpoint(TRUNCATE)");
    return is_fine(store);
}
