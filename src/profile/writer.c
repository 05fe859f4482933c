#include "src/profile/writer.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/auxv.h>
#include <time.h>

#include "arenas/base/system.h"
#include "src/profile/pprof.h"
#include "src/profile/profile.h"
#include "src/profile/symbol_file.h"
#include "topology/base/syscall.h"

enum { BUFFER_BYTES = 64 << 10 };

#define OWN_PROGRAM "/proc/thread-self/exe" /* the main thread may have ended */

typedef struct {
    location_key key;
    uint32_t id;
    const char *name; /* in the open symbol file, or NULL */
} place;

/* Mapped, because the calling thread may have little stack. */
typedef struct {
    record_table *table;
    pprof_writer pprof;
    char buffer[BUFFER_BYTES];
    char path[PATH_MAX];
    char name[PATH_MAX];
    uint64_t mapping_count;
    size_t place_count;
    place places[]; /* by module, and then by address */
} workspace;

static void add_place(void *context, uint32_t id)
{
    workspace *self = context;
    const location_key *key = record_key(record_at(self->table, id));
    self->places[self->place_count++] = (place){.key = *key, .id = id};
}

static bool is_before(const place *a, const place *b)
{
    return a->key.module != b->key.module ? a->key.module < b->key.module
                                          : a->key.address < b->key.address;
}

/* Shell's sort, since qsort allocates. */
static void sort_places(place *places, size_t count)
{
    for (size_t gap = count; gap > 1;) {
        gap = gap / 3 + 1;
        for (size_t next = gap; next < count; next++) {
            place moved = places[next];
            size_t at = next;
            for (; at >= gap && is_before(&moved, &places[at - gap]); at -= gap)
                places[at] = places[at - gap];
            places[at] = moved;
        }
    }
}

static size_t first_from(const place *places, size_t count, uint64_t address)
{
    size_t low = 0;
    while (low < count) {
        size_t middle = low + (count - low) / 2;
        if (places[middle].key.address < address)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static void name_places(place *places, size_t count, const symbol_file *file, uint64_t bias)
{
    for (size_t i = 0; i < file->symbol_count; i++) {
        const ElfW(Sym) *symbol = &file->symbols[i];
        const char *name = symbol_file_function(file, symbol);
        uint64_t start = bias + symbol->st_value;
        for (size_t at = name != NULL ? first_from(places, count, start) : count;
             at < count && places[at].key.address - start < symbol->st_size; at++) {
            /* Of two names for one function, the public one is nearly always the shorter. */
            if (places[at].name == NULL || strlen(name) < strlen(places[at].name))
                places[at].name = name;
        }
    }
}

/* Returns false if there is no such link. */
static bool read_link(workspace *self, const char *link)
{
    long length = raw_syscall(SYS_readlinkat, AT_FDCWD, (long)link, (long)self->path,
                              sizeof self->path - 1, 0, 0);
    self->path[syscall_failed(length) ? 0 : length] = '\0';
    pprof_drop_deleted_mark(self->path);
    return !syscall_failed(length);
}

static void copy_path(workspace *self, const char *name)
{
    text path = text_to_buffer(self->path, sizeof self->path);
    text_put(&path, name != NULL ? name : "");
    text_string(&path);
}

/* The kernel knows where a file is now, after a change of directory or a new name. */
static bool read_mapping_link(workspace *self, const module_key *key)
{
    text link = text_to_buffer(self->name, sizeof self->name);
    text_put(&link, "/proc/self/map_files/");
    text_hex(&link, key->start, 1);
    text_char(&link, '-');
    text_hex(&link, round_up(key->end, system_page_size()), 1);
    return read_link(self, text_string(&link));
}

/* Leaves the best name that it has for the file in `path`, even if it cannot be opened. */
static void open_module(workspace *self, const module_key *key, symbol_file *file)
{
    const char *name = (const char *)(key + 1);
    if (name[0] == '\0' && symbol_file_open(file, OWN_PROGRAM, key) && read_link(self, OWN_PROGRAM))
        return;
    symbol_file_close(file);
    if (name[0] != '/' && read_mapping_link(self, key) && symbol_file_open(file, self->path, key))
        return;
    copy_path(self, name[0] != '\0' ? name : (const char *)getauxval(AT_EXECFN));
    symbol_file_open(file, self->path, key);
}

static void write_mapping(workspace *self, uint64_t id, const module_key *key)
{
    text build_id = text_to_buffer(self->name, sizeof self->name);
    pprof_spell_build_id(&build_id, key->build_id, key->build_id_bytes);
    pprof_mapping mapping = {key->start, key->end, key->file_offset, self->path,
                             text_string(&build_id)};
    pprof_write_mapping(&self->pprof, id, &mapping);
}

static const char *name_of(workspace *self, const place *which, const module_key *key)
{
    if (key == NULL || which->name != NULL)
        return key == NULL ? PPROF_UNKNOWN : which->name;
    text name = text_to_buffer(self->name, sizeof self->name);
    pprof_spell_nameless(&name, self->path, which->key.function - key->bias);
    return text_string(&name);
}

static void write_module(workspace *self, const module_key *key, place *places, size_t count)
{
    uint64_t id = key != NULL ? ++self->mapping_count : 0;
    symbol_file file = {0};
    if (key != NULL) {
        open_module(self, key, &file);
        write_mapping(self, id, key);
        name_places(places, count, &file, key->bias);
    }
    pprof_line line = {0};
    for (const place *each = places; each < places + count; each++) {
        if (each == places || each->name != each[-1].name ||
            each->key.function != each[-1].key.function) {
            line.function = each->id;
            pprof_write_function(&self->pprof, each->id, name_of(self, each, key), "");
        }
        pprof_write_location(&self->pprof, each->id, id, each->key.address, &line, 1);
    }
    symbol_file_close(&file);
}

static void write_modules(workspace *self, bool of_program)
{
    for (size_t first = 0, end = 0; first < self->place_count; first = end) {
        uint32_t id = (uint32_t)self->places[first].key.module;
        while (end < self->place_count && self->places[end].key.module == id)
            end++;
        const module_key *key = id != 0 ? record_key(record_at(self->table, id)) : NULL;
        bool is_program = key != NULL && *(const char *)(key + 1) == '\0';
        if (is_program == of_program)
            write_module(self, key, &self->places[first], end - first);
    }
}

static void write_stack(void *context, uint32_t id)
{
    workspace *self = context;
    record *stack = record_at(self->table, id);
    uint64_t values[TOTAL_COUNT];
    if (pprof_values_of(record_totals(stack), values))
        pprof_write_sample(&self->pprof, record_key(stack), stack->key_bytes / sizeof id, values);
}

static void write_records(workspace *self, uint32_t last)
{
    records_visit(self->table, RECORD_LOCATION, last, add_place, self);
    sort_places(self->places, self->place_count);
    /* pprof takes the first mapping for the program's. */
    write_modules(self, true);
    write_modules(self, false);
    records_visit(self->table, RECORD_STACK, last, write_stack, self);
}

static uint64_t time_of_day(void)
{
    const uint64_t nanoseconds = 1000000000;
    struct timespec now = {0};
    raw_syscall(SYS_clock_gettime, CLOCK_REALTIME, (long)&now, 0, 0, 0, 0);
    return (uint64_t)now.tv_sec * nanoseconds + (uint64_t)now.tv_nsec;
}

int profile_write(int fd, void *room, size_t room_bytes)
{
    /* Acquire: pairs with the table's publication. */
    record_table *table = shared_load(&profiler.table, acquire);
    uint32_t last = table != NULL ? records_last(table) : 0;
    size_t most_places = last / record_words(RECORD_LOCATION, sizeof(location_key));
    size_t size = round_up(sizeof(workspace) + most_places * sizeof(place), system_page_size());
    workspace *self = size <= room_bytes ? room : system_map_table(size);
    if (self == NULL)
        return ENOMEM;
    self->table = table;
    self->mapping_count = self->place_count = 0;
    self->pprof = pprof_begin(text_to_fd(fd, self->buffer, sizeof self->buffer), profile_interval(),
                              time_of_day());
    if (table != NULL)
        write_records(self, last);
    int error = pprof_end(&self->pprof);
    if (self != room)
        system_unmap_unused(self, size);
    return error;
}
