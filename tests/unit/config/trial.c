#include "trial.h"

#include <ftw.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static char *folder;
static struct config *config;
static struct problems problems;
static struct buffer printed;

static void forget(void)
{
    config_free(config);
    config = NULL;
    problems_free(&problems);
    buffer_free(&printed);
}

void trial_begin(void)
{
    char name[] = "/tmp/plcbridge-config-XXXXXX";
    ck_assert(mkdtemp(name) != NULL && chdir(name) == 0);
    folder = getcwd(NULL, 0);
    umask(077);
    unsetenv("STATE_DIRECTORY");
    unsetenv("CREDENTIALS_DIRECTORY");
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *place)
{
    (void)status;
    (void)type;
    (void)place;
    return remove(path);
}

void trial_end(void)
{
    forget();
    ck_assert_int_eq(nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS), 0);
    free(folder);
}

const char *trial_folder(void)
{
    return folder;
}

void trial_write_bytes(const char *name, struct bytes content)
{
    FILE *file = fopen(name, "wb");
    ck_assert(file != NULL && fwrite(content.data, 1, content.size, file) == content.size &&
              fclose(file) == 0);
}

void trial_write(const char *name, const char *text)
{
    trial_write_bytes(name, bytes_of_text(text));
}

struct config *trial_try(const char *yaml)
{
    forget();
    trial_write("c.yaml", yaml);
    config = config_load("c.yaml", CONFIG_ALL, &problems);
    for (size_t i = 0; i < problems.count && printed.size < 2000; i++)
        buffer_printf(&printed, "%s\n", problems.items[i].text);
    return config;
}

const char *trial_problems(void)
{
    return buffer_text(&printed);
}

struct config *trial_load(const char *yaml)
{
    ck_assert_msg(trial_try(yaml) != NULL && problems.count == 0, "%s", trial_problems());
    return config;
}

static void append_link_file(struct buffer *yaml, const char *keys)
{
    buffer_printf(yaml,
                  "links:\n"
                  "  a: {%s}\n"
                  "layouts:\n"
                  "  two: {fields: [{name: n, type: Int}]}\n"
                  "  three: {fields: [{name: n, type: Int}, {name: b, type: Byte}]}\n"
                  "  six: {fields: [{name: n, type: Int}, {name: r, type: Real}]}\n",
                  keys);
    if (strstr(keys, "layout: big") != NULL)
        buffer_append_text(yaml, "  big: {fields: [{name: c, type: 'Array[1..70000] of Char'}]}\n");
}

const struct channel_settings *trial_link(const char *keys)
{
    struct buffer yaml = {0};
    append_link_file(&yaml, keys);
    trial_load(buffer_text(&yaml));
    buffer_free(&yaml);
    return &config->links[0]->settings;
}

void trial_expect(const struct trial_case *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        const bool loaded = trial_try(cases[i].yaml) != NULL;
        const bool is_warning = strstr(cases[i].problem, "warning: ") != NULL;
        ck_assert_msg(problems.count == 1 && strstr(trial_problems(), cases[i].problem) != NULL &&
                          loaded == is_warning,
                      "\n%.600s\nshould give only '%s', but gave:\n%s", cases[i].yaml,
                      cases[i].problem, trial_problems());
    }
}

void trial_expect_of_link(const struct trial_case *cases, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        struct buffer yaml = {0};
        append_link_file(&yaml, cases[i].yaml);
        trial_expect(&(struct trial_case){buffer_text(&yaml), cases[i].problem}, 1);
        buffer_free(&yaml);
    }
}
