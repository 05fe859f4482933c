/* From addresses to functions and lines, with elfutils. Its own look-ups search every symbol each
 * time, and miss the units that Clang leaves out of .debug_aranges, so both get an index here. */
#include <dwarf.h>
#include <elfutils/libdwfl.h>
#include <err.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tools/command/profile/heap_profile.h"

enum { MOST_NESTING = 256 }; /* of scopes in a function; a damaged file may have no end of them */

typedef struct {
    uint64_t start, end;
    const char *name; /* of a function */
    Dwarf_Die unit;   /* or else a compilation unit */
} range;

typedef struct {
    range *ranges;
    size_t count;
} range_index;

typedef struct {
    Dwfl *session;
    Dwfl_Module *module;
    uint64_t shift; /* from an address in the process to one in the session */
    Dwarf_Addr dwarf_bias;
    range_index functions, units;
} source_file;

static bool has_build_id(Dwfl_Module *module, const char *wanted)
{
    const unsigned char *bits = NULL;
    GElf_Addr place = 0;
    int count = dwfl_module_build_id(module, &bits, &place);
    char buffer[2 * MOST_BUILD_ID_BYTES + 1];
    text found = text_to_buffer(buffer, sizeof buffer);
    pprof_spell_build_id(&found, bits,
                         count > 0 && count <= MOST_BUILD_ID_BYTES ? (size_t)count : 0);
    return strcmp(text_string(&found), wanted) == 0;
}

/* Finds the segment that was mapped. A file with no build id is told by this alone. */
static bool find_shift(source_file *self, const pprof_mapping *mapping)
{
    Dwarf_Addr bias = 0;
    Elf *elf = dwfl_module_getelf(self->module, &bias);
    GElf_Phdr segment;
    for (int i = 0; elf != NULL && gelf_getphdr(elf, i, &segment) != NULL; i++) {
        if (segment.p_type == PT_LOAD && segment.p_offset + segment.p_memsz ==
                                             mapping->file_offset + mapping->end - mapping->start) {
            self->shift = bias + segment.p_vaddr + segment.p_memsz - mapping->end;
            return true;
        }
    }
    return false;
}

/* Opening a device could have an effect, and opening a pipe could wait for ever. */
static bool open_source(source_file *self, const char *path, const pprof_mapping *mapping)
{
    static const Dwfl_Callbacks callbacks = {.find_elf = dwfl_build_id_find_elf,
                                             .find_debuginfo = dwfl_standard_find_debuginfo,
                                             .section_address = dwfl_offline_section_address};
    struct stat facts;
    if (stat(path, &facts) != 0 || !S_ISREG(facts.st_mode))
        return false;
    int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return false;
    *self = (source_file){.session = dwfl_begin(&callbacks)};
    self->module = dwfl_report_elf(self->session, path, path, fd, 0, true);
    dwfl_report_end(self->session, NULL, NULL);
    if (self->module == NULL)
        close(fd);
    else if (has_build_id(self->module, mapping->build_id) && find_shift(self, mapping))
        return true;
    dwfl_end(self->session);
    return false;
}

/* Of two names for one function, the shorter comes last, and is the one that is found. */
static int compare_ranges(const void *first, const void *second)
{
    const range *a = first;
    const range *b = second;
    if (a->start != b->start || a->name == NULL)
        return (a->start > b->start) - (a->start < b->start);
    return (int)strcspn(b->name, "@") - (int)strcspn(a->name, "@");
}

static void sort_index(range_index *self)
{
    if (self->count != 0)
        qsort(self->ranges, self->count, sizeof *self->ranges, compare_ranges);
}

static range *range_at(const range_index *self, uint64_t address)
{
    size_t after = 0;
    for (size_t end = self->count; after < end;) {
        size_t middle = after + (end - after) / 2;
        if (self->ranges[middle].start <= address)
            after = middle + 1;
        else
            end = middle;
    }
    return after != 0 && address < self->ranges[after - 1].end ? &self->ranges[after - 1] : NULL;
}

static void index_functions(source_file *self)
{
    for (int i = dwfl_module_getsymtab(self->module) - 1; i > 0; i--) {
        GElf_Sym symbol;
        GElf_Addr start = 0;
        const char *name =
            dwfl_module_getsym_info(self->module, i, &symbol, &start, NULL, NULL, NULL);
        if (name != NULL && name[0] != '\0' && GELF_ST_TYPE(symbol.st_info) == STT_FUNC &&
            symbol.st_shndx != SHN_UNDEF && symbol.st_size != 0)
            APPEND(self->functions.ranges, self->functions.count,
                   (range){start, start + symbol.st_size, .name = name});
    }
    sort_index(&self->functions);
}

static void index_units(source_file *self)
{
    for (Dwarf_Die *unit = NULL;
         (unit = dwfl_module_nextcu(self->module, unit, &self->dwarf_bias)) != NULL;) {
        Dwarf_Addr base = 0;
        range each = {.unit = *unit};
        for (ptrdiff_t at = 0; (at = dwarf_ranges(unit, at, &base, &each.start, &each.end)) > 0;) {
            if (each.start != 0 && each.start < each.end) /* code that the linker dropped is at 0 */
                APPEND(self->units.ranges, self->units.count, each);
        }
    }
    sort_index(&self->units);
}

/* Replaces a scope with the one inside it that holds the address, if there is one. */
static bool narrow(Dwarf_Die *scope, Dwarf_Addr address, unsigned nesting)
{
    Dwarf_Die child;
    for (int end = dwarf_child(scope, &child); end == 0; end = dwarf_siblingof(&child, &child)) {
        int tag = dwarf_tag(&child);
        bool is_code = tag == DW_TAG_subprogram || tag == DW_TAG_inlined_subroutine ||
                       tag == DW_TAG_lexical_block;
        Dwarf_Die inner = child;
        if (is_code ? dwarf_haspc(&child, address) > 0
                    : tag == DW_TAG_namespace && nesting < MOST_NESTING &&
                          narrow(&inner, address, nesting + 1)) {
            *scope = inner;
            return true;
        }
    }
    return false;
}

static const char *intern_or(const char *string, const char *otherwise)
{
    string = string != NULL ? string : otherwise;
    return interned(string, strlen(string));
}

static const char *name_of(Dwarf_Die *function)
{
    Dwarf_Attribute attribute;
    const char *name =
        dwarf_formstring(dwarf_attr_integrate(function, DW_AT_linkage_name, &attribute));
    return intern_or(name != NULL ? name : dwarf_diename(function), PPROF_UNKNOWN);
}

static Dwarf_Word number_of(Dwarf_Die *die, unsigned name)
{
    Dwarf_Attribute attribute;
    Dwarf_Word number = 0;
    return dwarf_formudata(dwarf_attr(die, name, &attribute), &number) == 0 ? number : 0;
}

/* Builds the frames from the outermost inwards. Each inlined call tells where its caller stands. */
static void find_lines(code_location *location, Dwarf_Die *unit, Dwarf_Addr address)
{
    Dwarf_Files *files = NULL;
    dwarf_getsrcfiles(unit, &files, NULL);
    Dwarf_Die scope = *unit;
    for (unsigned nesting = 0; nesting < MOST_NESTING && narrow(&scope, address, 0); nesting++) {
        if (dwarf_tag(&scope) != DW_TAG_inlined_subroutine)
            continue;
        frame *caller = &location->frames[location->frame_count - 1];
        caller->file =
            intern_or(dwarf_filesrc(files, number_of(&scope, DW_AT_call_file), NULL, NULL), "");
        caller->line = number_of(&scope, DW_AT_call_line);
        APPEND(location->frames, location->frame_count, (frame){.function = name_of(&scope)});
    }
    Dwarf_Line *line = dwarf_getsrc_die(unit, address);
    int number = 0;
    dwarf_lineno(line, &number);
    frame *inner = &location->frames[location->frame_count - 1];
    inner->file = intern_or(dwarf_linesrc(line, NULL, NULL), "");
    inner->line = (uint64_t)(unsigned)number;
    for (frame *outer = location->frames; outer < inner; outer++, inner--) {
        frame kept = *outer;
        *outer = *inner;
        *inner = kept;
    }
}

static void describe(const source_file *self, code_location *location)
{
    uint64_t address = location->address + self->shift;
    const range *function = range_at(&self->functions, address);
    if (function != NULL) /* without the symbol's version */
        location->frames[0].function = interned(function->name, strcspn(function->name, "@"));
    range *unit = range_at(&self->units, address - self->dwarf_bias);
    if (unit != NULL)
        find_lines(location, &unit->unit, address - self->dwarf_bias);
}

static bool lacks_lines(const code_location *location)
{
    return location->frame_count == 1 && location->frames[0].file[0] == '\0';
}

/* `next` links the mapping's locations that lack lines, by their indexes from 1. */
static bool describe_mapping(heap_profile *profile, size_t index, size_t first, const size_t *next)
{
    const code_mapping *mapping = &profile->mappings[index];
    source_file file;
    size_t tried = 0;
    while (tried < mapping->paths.count &&
           !open_source(&file, mapping->paths.items[tried], &mapping->about))
        tried++;
    if (tried == mapping->paths.count)
        return false;
    index_functions(&file);
    index_units(&file);
    for (size_t number = first; number != 0; number = next[number])
        describe(&file, &profile->locations[number - 1]);
    free(file.functions.ranges);
    free(file.units.ranges);
    dwfl_end(file.session);
    return true;
}

void heap_profile_find_sources(heap_profile *self)
{
    size_t *first = allocate(self->mapping_count + 1, sizeof *first);
    size_t *next = allocate(self->location_count + 1, sizeof *next);
    for (size_t number = 1; number <= self->location_count; number++) {
        const code_location *each = &self->locations[number - 1];
        if (lacks_lines(each)) {
            next[number] = first[each->mapping];
            first[each->mapping] = number;
        }
    }
    for (size_t i = 0; i < self->mapping_count; i++) {
        if (first[i + 1] != 0 && !describe_mapping(self, i, first[i + 1], next) && self->is_live)
            warnx("the functions of %s have no names: the file is gone, or has changed",
                  quoted(self->mappings[i].about.file));
    }
    free(first);
    free(next);
}
