#include "outbox/store.h"

#include "base/alloc.h"
#include "outbox/checksum.h"
#include "outbox/gather.h"
#include "outbox/sql.h"
#include "outbox/wal.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

enum {
    APPLICATION_ID = 0x504c4342, /* "PLCB" */
    SCHEMA_VERSION = 1,
    /* Of a new file. With its header, a page of 4 KiB would take two blocks of the log. */
    NEW_PAGE_BYTES = 2048,
    /* `totals` may lag behind by this many new messages, which saves a page in each commit. */
    MOST_UNSUMMED = 32,
};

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

struct store {
    struct sql sql;
    sqlite3_stmt *queries[QUEUE_COUNT][QUERY_COUNT];
    sqlite3_stmt *mark_summed;
    struct store_content content;
    struct store_content staged; /* what `content` becomes with the commit */
    size_t page_bytes;
    uint64_t unsummed;   /* the newest waiting messages, which `totals` does not count yet */
    bool marked;         /* the file may have the row `summed` */
    bool totals_are_due; /* for another reason than their number */
    int log_frames;      /* not folded into the file yet; INT_MAX if that is not known */
    int most_log_frames; /* a checkpoint is due at this many */
    bool gives_log_back; /* its space, at the next checkpoint */
    bool blank;          /* it has no tables yet */
};

#define COLUMNS                                                                                    \
    "(id INTEGER PRIMARY KEY, qos INTEGER NOT NULL, retain INTEGER NOT NULL, "                     \
    "records INTEGER NOT NULL, checksum INTEGER NOT NULL, topic TEXT NOT NULL, "                   \
    "correlation BLOB, payload BLOB NOT NULL)"

/* `totals` saves reading every row at the start. */
static const char schema[] =
    "CREATE TABLE waiting " COLUMNS ";"
    "CREATE TABLE refused " COLUMNS ";"
    "CREATE TABLE totals (name TEXT PRIMARY KEY, messages INTEGER NOT NULL, "
    "bytes INTEGER NOT NULL, records INTEGER NOT NULL, spent_id INTEGER NOT NULL) WITHOUT ROWID;"
    "INSERT INTO totals VALUES ('waiting', 0, 0, 0, 0), ('refused', 0, 0, 0, 0);";

static const char *const table_names[QUEUE_COUNT] = {"waiting", "refused"};

/* The text before and after the table's name. */
static const char *const query_texts[QUERY_COUNT][2] = {
    [QUERY_READ] = {"SELECT id, qos, retain, records, topic, correlation, payload, checksum FROM ",
                    " WHERE id > ? ORDER BY id"},
    [QUERY_INSERT] = {"INSERT INTO ",
                      " (id, qos, retain, records, topic, correlation, payload, checksum) "
                      "VALUES (?, ?, ?, ?, ?, ?, ?, ?)"},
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

static uint64_t column_count(sqlite3_stmt *query, int column)
{
    const int64_t value = sqlite3_column_int64(query, column);
    return value > 0 ? (uint64_t)value : 0;
}

/* A zeroed sector or a flipped bit can hide rows without any complaint from SQLite. */
static void stage_last_id(struct store *store, enum queue_kind kind)
{
    sqlite3_stmt *query = store->queries[kind][QUERY_LAST_ID];
    if (!sql_step(&store->sql, query))
        return;
    const bool empty = sqlite3_column_type(query, 0) == SQLITE_NULL;
    const int64_t last_id = sqlite3_column_int64(query, 0);
    sqlite3_reset(query);
    struct store_content *staged = &store->staged;
    if ((!empty && last_id <= 0) || last_id > LARGEST_ID || staged->spent_id[kind] > LARGEST_ID)
        sql_fail(&store->sql, STORE_DAMAGED, 0, "impossible row id");
    staged->last_id[kind] = last_id > staged->spent_id[kind] ? last_id : 0;
    if (staged->last_id[kind] > 0)
        return;
    /* The manual tells how to discard the refused messages while the daemon is stopped. */
    const bool discarded = empty && kind == QUEUE_REFUSED && store->content.last_id[kind] == 0;
    if (staged->totals[kind].messages > 0 && !discarded)
        sql_fail(&store->sql, STORE_DAMAGED, 0, "rows are missing");
    staged->totals[kind] = (struct amount){0};
}

static void stage_sizes(struct store *store)
{
    const uint64_t pages = (uint64_t)sql_ask_number(&store->sql, "PRAGMA page_count");
    const uint64_t free_pages = (uint64_t)sql_ask_number(&store->sql, "PRAGMA freelist_count");
    if (free_pages > pages)
        sql_fail(&store->sql, STORE_DAMAGED, 0, "impossible count of free pages");
    store->staged.used_bytes = (pages - free_pages) * store->page_bytes;
    store->staged.free_bytes = free_pages * store->page_bytes;
}

static void prepare_queries(struct store *store, enum queue_kind kind)
{
    for (size_t i = 0; i < QUERY_COUNT; i++) {
        char text[256];
        (void)snprintf(text, sizeof text, "%s%s%s", query_texts[i][0], table_names[kind],
                       query_texts[i][1]);
        store->queries[kind][i] = sql_prepare(&store->sql, text);
    }
}

static void stage_totals(struct store *store, enum queue_kind kind)
{
    sqlite3_stmt *totals = store->queries[kind][QUERY_GET_TOTALS];
    if (sql_step(&store->sql, totals)) {
        store->staged.totals[kind] = (struct amount){
            column_count(totals, 0), column_count(totals, 1), column_count(totals, 2)};
        store->staged.spent_id[kind] = (int64_t)column_count(totals, 3);
        sqlite3_reset(totals);
    } else {
        sql_fail(&store->sql, STORE_DAMAGED, 0, "its totals are missing");
    }
}

static void bind_span(sqlite3_stmt *query, struct span span)
{
    sqlite3_bind_int64(query, 1, span.first);
    sqlite3_bind_int64(query, 2, span.last);
}

/* Adds the rows of `span` to `found` until that holds `bytes`. Returns the part that it covered. */
static struct span measure(struct store *store, enum queue_kind kind, struct span span,
                           uint64_t bytes, struct amount *found)
{
    sqlite3_stmt *rows = store->queries[kind][QUERY_MEASURE];
    bind_span(rows, span);
    while (sql_step(&store->sql, rows)) {
        amount_add(found, (struct amount){1, column_count(rows, 2), column_count(rows, 1)});
        if (found->bytes >= bytes) {
            span.last = sqlite3_column_int64(rows, 0);
            sqlite3_reset(rows);
            if (span.last < span.first)
                sql_fail(&store->sql, STORE_DAMAGED, 0, "impossible row");
            break;
        }
    }
    return span;
}

/* The row `summed` says up to which id the sums go. It repeats them, since a version that does not
 * know it would leave it behind. */
static void stage_unsummed(struct store *store, bool is_damaged)
{
    const int64_t first_id = sql_ask_number(
        &store->sql,
        "SELECT s.spent_id + 1 FROM totals s JOIN totals w USING (messages, bytes, records) "
        "WHERE s.name = 'summed' AND w.name = 'waiting'");
    store->marked = first_id > 0;
    if (!store->marked)
        return;
    struct amount found = {0};
    measure(store, QUEUE_WAITING, (struct span){first_id, LARGEST_ID}, UINT64_MAX, &found);
    /* Their ids have no gaps and their pages are in the log, so lost ones are counted too. The
     * damage may have hit the newest sums, which doubles their number. */
    if (is_damaged && first_id > 1 && first_id < LARGEST_ID) {
        const char *log = sqlite3_filename_wal(sqlite3_db_filename(store->sql.db, "main"));
        const int64_t written =
            wal_highest_row_id(log, first_id + INT64_C(3) * MOST_UNSUMMED) - first_id + 1;
        const int64_t lost = written - (int64_t)found.messages;
        if (lost > 0)
            amount_add(&found, (struct amount){(uint64_t)lost, 0, (uint64_t)lost});
    }
    amount_add(&store->staged.totals[QUEUE_WAITING], found);
    store->unsummed = found.messages;
}

static void load(struct store *store)
{
    store->page_bytes = (size_t)sql_ask_number(&store->sql, "PRAGMA page_size");
    for (enum queue_kind kind = 0; kind < QUEUE_COUNT; kind++) {
        prepare_queries(store, kind);
        stage_totals(store, kind);
        if (kind == QUEUE_WAITING)
            stage_unsummed(store, false);
        stage_last_id(store, kind);
    }
    store->mark_summed =
        sql_prepare(&store->sql, "REPLACE INTO totals VALUES ('summed', ?, ?, ?, ?)");
    stage_sizes(store);
    store->content = store->staged;
}

/* Fails only if the tables cannot be found. */
static void load_damaged(struct store *store)
{
    prepare_queries(store, QUEUE_WAITING);
    prepare_queries(store, QUEUE_REFUSED);
    if (!sql_is_fine(&store->sql))
        return;
    stage_totals(store, QUEUE_WAITING);
    stage_totals(store, QUEUE_REFUSED);
    if (!sql_is_fine(&store->sql) || store->staged.spent_id[QUEUE_WAITING] > LARGEST_ID)
        store->staged = (struct store_content){.uncounted = true};
    else
        stage_unsummed(store, true);
    sql_forget_failure(&store->sql);
    store->content = store->staged;
    store_abandon(store);
}

static void identify(struct store *store)
{
    const int64_t application = sql_ask_number(&store->sql, "PRAGMA application_id");
    const int64_t version = sql_ask_number(&store->sql, "PRAGMA user_version");
    if (application == APPLICATION_ID && version > SCHEMA_VERSION) {
        char reason[64];
        (void)snprintf(reason, sizeof reason, "format %lld, not %d", (long long)version,
                       SCHEMA_VERSION);
        sql_fail(&store->sql, STORE_TOO_NEW, 0, reason);
    } else if (application != APPLICATION_ID || version != SCHEMA_VERSION) {
        store->blank = sql_ask_number(&store->sql, "SELECT count(*) FROM sqlite_master") == 0;
        if (!store->blank)
            sql_fail(&store->sql, STORE_DAMAGED, 0, "it is not an outbox");
    }
}

static void keep_log_on_close(struct store *store, bool keep)
{
    if (store->sql.db != NULL)
        sqlite3_db_config(store->sql.db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, (int)keep, NULL);
}

static struct store *attach(const char *path, const char *options, int flags)
{
    struct store *store = alloc_zeroed(1, sizeof *store);
    store->sql = sql_open(path, options, flags);
    keep_log_on_close(store, true);
    /* With one user the log's index can stay in memory, and no reader can hold up a checkpoint. */
    sql_execute(&store->sql, "PRAGMA locking_mode = EXCLUSIVE");
    return store;
}

static struct store *unless_failed(struct store *store, struct store_error *error)
{
    *error = store->sql.error;
    if (sql_is_fine(&store->sql))
        return store;
    store_abandon(store);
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

static bool log_hides_commits(const char *path)
{
    struct buffer name = {0};
    buffer_printf(&name, "%s-wal", path);
    const size_t count = wal_count_hidden_commits(buffer_text(&name));
    buffer_free(&name);
    return count > 0;
}

/* `log_options` apply if there is a log. */
static struct store *attach_read_only(const char *path, const char *log_options,
                                      struct store_error *error)
{
    const bool has_log = size_of(path, "-wal") > 0;
    if (has_log && size_of(path, "") <= 0) {
        /* SQLite would delete the log. */
        *error = (struct store_error){STORE_DAMAGED, 0, "only its log is left"};
        return NULL;
    }
    /* `immutable` creates no log, but would overlook one. */
    return attach(path, has_log ? log_options : "?immutable=1", SQLITE_OPEN_READONLY);
}

struct store *store_open_read_only(const char *path, struct store_error *error)
{
    /* `unix-none` takes no write lock. */
    struct store *store = attach_read_only(path, "?vfs=unix-none", error);
    if (store == NULL)
        return NULL;
    identify(store);
    if (log_hides_commits(path))
        sql_fail(&store->sql, STORE_DAMAGED, 0, "its log is broken before its last commit");
    sql_set_pragma(&store->sql, "cache_size", 16);
    if (!store->blank)
        load(store);
    return unless_failed(store, error);
}

struct store *store_open_damaged(const char *path)
{
    struct store_error error;
    struct store *store = attach_read_only(
        path, log_hides_commits(path) ? "?vfs=" WAL_VFS_NAME : "?vfs=unix-none", &error);
    if (store == NULL)
        return NULL;
    /* This writes nothing. It makes SQLite accept a file that is shorter than its header says. */
    sql_execute(&store->sql, "PRAGMA writable_schema = ON; PRAGMA cache_size = 16");
    load_damaged(store);
    return unless_failed(store, &error);
}

void store_abandon(struct store *store)
{
    store->sql.damaged = true;
}

static void create(struct store *store)
{
    store_begin(store);
    sql_execute(&store->sql, schema);
    sql_set_pragma(&store->sql, "application_id", APPLICATION_ID);
    sql_set_pragma(&store->sql, "user_version", SCHEMA_VERSION);
    sql_execute(&store->sql, "COMMIT; PRAGMA wal_checkpoint(TRUNCATE)");
}

struct store *store_open(const char *path, struct store_error *error)
{
    if (size_of(path, "") > 0 || size_of(path, "-wal") > 0) {
        struct store *probe = store_open_read_only(path, error);
        if (probe == NULL)
            return NULL;
        store_close(probe);
    }
    /* A power cut can spoil the whole block that is being written. With `psow=0` SQLite repeats a
     * commit's last frame up to the end of its block, so no later write touches synced data. */
    struct store *store =
        attach(path, "?psow=0&vfs=" GATHER_VFS_NAME, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE);
    identify(store);
    if (store->blank) {
        sql_set_pragma(&store->sql, "page_size", NEW_PAGE_BYTES);
        sql_execute(&store->sql, "PRAGMA auto_vacuum = INCREMENTAL");
    }
    /* Debian turns secure_delete on, which would write each freed page once more. */
    sql_execute(&store->sql,
                "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -256;"
                "PRAGMA secure_delete = OFF; PRAGMA temp_store = MEMORY");
    if (store->blank && sql_is_fine(&store->sql))
        create(store);
    store->blank = false;
    /* The log of an earlier run may end within a block, so nothing is added to it. */
    store->log_frames = INT_MAX;
    load(store);
    if (sql_is_fine(&store->sql))
        keep_log_on_close(store, false);
    return unless_failed(store, error);
}

static void bind_totals(sqlite3_stmt *query, struct amount totals, int64_t id)
{
    sqlite3_bind_int64(query, 1, (int64_t)totals.messages);
    sqlite3_bind_int64(query, 2, (int64_t)totals.bytes);
    sqlite3_bind_int64(query, 3, (int64_t)totals.records);
    sqlite3_bind_int64(query, 4, id);
}

static void write_totals(struct store *store)
{
    const struct store_content *staged = &store->staged;
    for (enum queue_kind kind = 0; kind < QUEUE_COUNT; kind++) {
        sqlite3_stmt *query = store->queries[kind][QUERY_SET_TOTALS];
        bind_totals(query, staged->totals[kind], staged->spent_id[kind]);
        sql_step(&store->sql, query);
    }
    bind_totals(store->mark_summed, staged->totals[QUEUE_WAITING],
                store_last_used_id(staged, QUEUE_WAITING));
    sql_step(&store->sql, store->mark_summed);
    store->marked = true;
}

void store_close(struct store *store)
{
    if (store == NULL)
        return;
    if (store->marked && !store->sql.damaged && sqlite3_db_readonly(store->sql.db, "main") == 0) {
        store_begin(store);
        write_totals(store);
        sql_execute(&store->sql, "DELETE FROM totals WHERE name = 'summed'; COMMIT");
    }
    if (store->sql.damaged)
        keep_log_on_close(store, true);
    sqlite3_finalize(store->mark_summed);
    for (size_t kind = 0; kind < QUEUE_COUNT; kind++)
        for (size_t i = 0; i < QUERY_COUNT; i++)
            sqlite3_finalize(store->queries[kind][i]);
    sqlite3_close(store->sql.db);
    free(store);
}

const struct store_content *store_content(const struct store *store)
{
    return &store->content;
}

const struct store_error *store_error(const struct store *store)
{
    return &store->sql.error;
}

static int note_log_frames(void *context, sqlite3 *db, const char *name, int frames)
{
    (void)db;
    (void)name;
    struct store *store = context;
    store->log_frames = frames;
    return SQLITE_OK;
}

bool store_should_fold_log(const struct store *store)
{
    return store->log_frames >= store->most_log_frames || store->gives_log_back;
}

/* SQLite's automatic checkpoint would keep a failure to itself, and let the log grow. */
bool store_fold_log(struct store *store)
{
    sql_forget_failure(&store->sql);
    if (!store_should_fold_log(store))
        return true;
    sql_execute(&store->sql, store->gives_log_back ? "PRAGMA wal_checkpoint(TRUNCATE)"
                                                   : "PRAGMA wal_checkpoint");
    store->gives_log_back = false;
    if (sql_is_fine(&store->sql))
        store->log_frames = 0;
    return sql_is_fine(&store->sql);
}

void store_limit_log(struct store *store, size_t bytes)
{
    sql_forget_failure(&store->sql);
    store->most_log_frames = (int)(bytes / store->page_bytes);
    sqlite3_wal_hook(store->sql.db, note_log_frames, store);
    sql_set_pragma(&store->sql, "journal_size_limit", (int64_t)bytes * 2);
}

static struct bytes column_bytes(sqlite3_stmt *query, int column)
{
    const uint8_t *data = sqlite3_column_blob(query, column);
    return (struct bytes){data, (size_t)sqlite3_column_bytes(query, column)};
}

bool store_read(struct store *store, enum queue_kind kind, int64_t after_id, size_t bytes,
                struct items *out)
{
    sql_forget_failure(&store->sql);
    if (store->blank)
        return true;
    sqlite3_stmt *query = store->queries[kind][QUERY_READ];
    if (after_id < store->content.spent_id[kind])
        after_id = store->content.spent_id[kind];
    sqlite3_bind_int64(query, 1, after_id);
    const int64_t last_id = store->sql.damaged ? LARGEST_ID : store->content.last_id[kind];
    while (out->footprint < bytes && sql_step(&store->sql, query)) {
        const int64_t id = sqlite3_column_int64(query, 0);
        const struct message message = {
            .qos = (uint8_t)sqlite3_column_int(query, 1),
            .retain = sqlite3_column_int(query, 2) != 0,
            .records = (uint32_t)sqlite3_column_int64(query, 3),
            .topic = (const char *)sqlite3_column_text(query, 4),
            .correlation = column_bytes(query, 5),
            .payload = column_bytes(query, 6),
        };
        if (id <= after_id || id > last_id || message.topic == NULL || message.qos > 2)
            sql_fail(&store->sql, STORE_DAMAGED, 0, "impossible row");
        else if (sqlite3_column_int64(query, 7) != checksum_of_message(id, &message))
            sql_fail(&store->sql, STORE_DAMAGED, 0, "a message does not match its checksum");
        else
            items_add(out, id, &message);
        after_id = id;
    }
    sqlite3_reset(query);
    store->sql.damaged |= !sql_is_fine(&store->sql);
    return sql_is_fine(&store->sql);
}

void store_begin(struct store *store)
{
    store->staged = store->content;
    (void)store_fold_log(store);
    sql_execute(&store->sql, "BEGIN IMMEDIATE");
}

void store_undo(struct store *store)
{
    store->totals_are_due = true;
    if (sqlite3_get_autocommit(store->sql.db) == 0)
        (void)sqlite3_exec(store->sql.db, "ROLLBACK", NULL, NULL, NULL);
}

bool store_commit(struct store *store)
{
    for (enum queue_kind kind = 0; kind < QUEUE_COUNT; kind++)
        stage_last_id(store, kind);
    const bool sums = !store->marked || store->totals_are_due || store->unsummed > MOST_UNSUMMED;
    if (sums)
        write_totals(store);
    stage_sizes(store);
    sql_execute(&store->sql, "COMMIT");
    if (!sql_is_fine(&store->sql)) {
        store_undo(store);
        return false;
    }
    store->content = store->staged;
    store->unsummed = sums ? 0 : store->unsummed;
    store->totals_are_due = false;
    return true;
}

void store_insert(struct store *store, enum queue_kind kind, int64_t id, const struct item *item)
{
    const struct message message = item_message(item);
    sqlite3_stmt *query = store->queries[kind][QUERY_INSERT];
    sqlite3_bind_int64(query, 1, id);
    sqlite3_bind_int(query, 2, message.qos);
    sqlite3_bind_int(query, 3, message.retain);
    sqlite3_bind_int64(query, 4, message.records);
    sqlite3_bind_text(query, 5, message.topic, (int)item->topic_size, SQLITE_STATIC);
    sqlite3_bind_blob(query, 6, item->correlation_size > 0 ? message.correlation.data : NULL,
                      (int)item->correlation_size, SQLITE_STATIC);
    sqlite3_bind_blob(query, 7, message.payload.data, (int)item->payload_size, SQLITE_STATIC);
    sqlite3_bind_int64(query, 8, checksum_of_item(id, item));
    sql_step(&store->sql, query);
    amount_add(&store->staged.totals[kind], item_amount(item));
    const bool follows =
        kind == QUEUE_WAITING && id == store_last_used_id(&store->staged, kind) + 1;
    if (follows) {
        store->staged.last_id[kind] = id;
        store->unsummed++;
    }
    store->totals_are_due |= !follows;
}

struct store_row store_find_large(struct store *store, enum queue_kind kind, uint64_t bytes)
{
    sql_forget_failure(&store->sql);
    struct store_row found = {0};
    sqlite3_stmt *rows = store->queries[kind][QUERY_MEASURE];
    bind_span(rows, (struct span){store->content.spent_id[kind] + 1, LARGEST_ID});
    for (uint64_t passed = 0; passed / 2 <= bytes && sql_step(&store->sql, rows);) {
        const struct store_row row = {sqlite3_column_int64(rows, 0), column_count(rows, 2)};
        if (row.bytes > bytes)
            found = row;
        else
            passed += row.bytes;
    }
    sqlite3_reset(rows);
    return found;
}

static void delete_rows(struct store *store, enum queue_kind kind, struct span span)
{
    store->totals_are_due = true;
    bind_span(store->queries[kind][QUERY_DELETE], span);
    sql_step(&store->sql, store->queries[kind][QUERY_DELETE]);
}

int64_t store_remove(struct store *store, enum queue_kind kind, struct span span, uint64_t bytes,
                     struct amount *removed)
{
    if (span.first <= store->staged.spent_id[kind])
        span.first = store->staged.spent_id[kind] + 1;
    struct amount found = {0};
    span = measure(store, kind, span, bytes > removed->bytes ? bytes - removed->bytes : 0, &found);
    delete_rows(store, kind, span);
    amount_subtract(&store->staged.totals[kind], found);
    amount_add(removed, found);
    return span.last;
}

bool store_spend(struct store *store, enum queue_kind kind, struct span span, struct amount size)
{
    int64_t *spent_id = &store->staged.spent_id[kind];
    struct amount before = {0};
    measure(store, kind, (struct span){*spent_id + 1, span.first - 1}, 0, &before);
    if (before.messages > 0 || span.first <= *spent_id)
        return false;
    *spent_id = span.last;
    store->totals_are_due = true;
    amount_subtract(&store->staged.totals[kind], size);
    return true;
}

void store_purge(struct store *store, enum queue_kind kind, uint64_t bytes)
{
    int64_t *spent_id = &store->staged.spent_id[kind];
    struct amount found = {0};
    const struct span span = measure(store, kind, (struct span){0, *spent_id}, bytes, &found);
    delete_rows(store, kind, span);
    if (span.last == *spent_id)
        *spent_id = 0;
}

void store_set_progress(struct store *store, const struct salvage_progress *progress)
{
    if (progress == NULL) {
        sql_execute(&store->sql, "DROP TABLE IF EXISTS salvage");
        return;
    }
    struct buffer text = {0};
    buffer_printf(&text,
                  "CREATE TABLE IF NOT EXISTS salvage (number, kind, after_id, waiting_id, "
                  "refused_id, messages, bytes, records); DELETE FROM salvage;"
                  "INSERT INTO salvage VALUES (%u, %d, %" PRId64 ", %" PRId64 ", %" PRId64
                  ", %" PRIu64 ", %" PRIu64 ", %" PRIu64 ")",
                  progress->number, (int)progress->kind, progress->after_id,
                  progress->copy_id[QUEUE_WAITING], progress->copy_id[QUEUE_REFUSED],
                  progress->missing.messages, progress->missing.bytes, progress->missing.records);
    sql_execute(&store->sql, buffer_text(&text));
    buffer_free(&text);
}

bool store_get_progress(struct store *store, struct salvage_progress *progress)
{
    sqlite3_stmt *query = NULL;
    (void)sqlite3_prepare_v2(store->sql.db,
                             "SELECT * FROM salvage WHERE kind BETWEEN 0 AND 2 AND "
                             "max(after_id, waiting_id, refused_id) < 1 << 62",
                             -1, &query, NULL);
    const bool found = query != NULL && sqlite3_step(query) == SQLITE_ROW;
    if (found)
        *progress = (struct salvage_progress){
            .number = (unsigned)column_count(query, 0),
            .kind = (enum queue_kind)column_count(query, 1),
            .after_id = (int64_t)column_count(query, 2),
            .copy_id = {(int64_t)column_count(query, 3), (int64_t)column_count(query, 4)},
            .missing = {column_count(query, 5), column_count(query, 6), column_count(query, 7)},
        };
    sqlite3_finalize(query);
    return found;
}

void store_touch(struct store *store)
{
    sql_set_pragma(&store->sql, "user_version", SCHEMA_VERSION);
}

bool store_shrink(struct store *store, size_t bytes)
{
    const uint64_t free_bytes = store->content.free_bytes;
    store_begin(store);
    /* For each page, SQLite may have to walk the whole list of the free ones. */
    const uint64_t most = 32 + (4 << 20) / (free_bytes / store->page_bytes + 1);
    const uint64_t pages = bytes / store->page_bytes + 1;
    sql_set_pragma(&store->sql, "incremental_vacuum", (int64_t)(pages < most ? pages : most));
    if (!store_commit(store))
        return false;
    /* A file that some tool has copied without auto_vacuum cannot shrink. */
    if (store->content.free_bytes >= free_bytes)
        store->content.free_bytes = 0;
    store->gives_log_back = store->content.free_bytes == 0;
    return true;
}
