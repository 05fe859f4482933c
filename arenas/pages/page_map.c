#include "arenas/pages/page_map.h"

#include "arenas/base/system.h"

#define NO_WINDOW UINTPTR_MAX

LARGE_TABLE page_map_root page_map;
_Atomic uintptr_t page_map_first_window = NO_WINDOW;

static _Atomic(page_map_leaf *) far_leaves;
static _Atomic(page_map_leaf *) unused_leaf;

static size_t leaf_bytes(void)
{
    return round_up(sizeof(page_map_leaf), system_page_size());
}

static page_map_leaf *find_window(page_map_leaf *leaf, uintptr_t window)
{
    while (leaf != NULL && leaf->window != window)
        leaf = leaf->next;
    return leaf;
}

page_map_leaf *page_map_far_leaf(const void *address)
{
    /* Acquire: pairs with the publication of the leaf. */
    return find_window(shared_load(&far_leaves, acquire), (uintptr_t)address >> WINDOW_SHIFT);
}

/* False if the window has a leaf already. Release: its mapping and links come before any use. */
static bool publish(page_map_leaf *leaf, uintptr_t window)
{
    if (window < ROOT_WINDOWS) {
        page_map_leaf *none = NULL;
        return shared_cas(&page_map.leaves[window], &none, leaf, acq_rel, acquire);
    }
    leaf->window = window;
    page_map_leaf *first = shared_load(&far_leaves, acquire);
    do {
        if (find_window(first, window) != NULL)
            return false;
        leaf->next = first;
    } while (!shared_cas(&far_leaves, &first, leaf, acq_rel, acquire));
    return true;
}

page_map_leaf *page_map_take_leaf(void)
{
    /* Acquire and release: the leaf changes hands. */
    page_map_leaf *leaf = shared_update(exchange, &unused_leaf, NULL, acquire);
    return leaf != NULL ? leaf : system_map_table(leaf_bytes());
}

void page_map_drop_leaf(page_map_leaf *leaf)
{
    system_unmap_unused(leaf, leaf_bytes());
}

void page_map_cover_with(const void *address, page_map_leaf *leaf)
{
    if (page_map_leaf_of(address) == NULL && publish(leaf, (uintptr_t)address >> WINDOW_SHIFT))
        return;
    leaf = shared_update(exchange, &unused_leaf, leaf, acq_rel);
    if (leaf != NULL)
        page_map_drop_leaf(leaf);
}

void page_map_note_growth(const void *address)
{
    /* Whoever clears a route comes after its writer, and so sees the window if that one did. */
    uintptr_t none = NO_WINDOW;
    uintptr_t window = (uintptr_t)address >> WINDOW_SHIFT;
    if (relaxed_load(&page_map_first_window) != NO_WINDOW)
        return;
    shared_cas(&page_map_first_window, &none, window, relaxed, relaxed);
    /* Changes nothing. A page that is read before its first write takes two faults. */
    if (window < ROOT_WINDOWS)
        atomic_fetch_add_explicit(&page_map.leaves[window], 0, memory_order_relaxed);
}

bool page_map_cover(const void *start, size_t size)
{
    uintptr_t last = ((uintptr_t)start + size - 1) >> WINDOW_SHIFT;
    for (uintptr_t window = (uintptr_t)start >> WINDOW_SHIFT; window <= last; window++) {
        const void *address = (const void *)(window << WINDOW_SHIFT);
        if (page_map_leaf_of(address) != NULL)
            continue;
        page_map_leaf *leaf = page_map_take_leaf();
        if (leaf == NULL)
            return false;
        page_map_cover_with(address, leaf);
    }
    return true;
}

void page_map_set(const void *start, size_t size, route value, uint32_t descriptor_id)
{
    for (const char *at = start, *end = at + size; at < end;) {
        page_map_leaf *leaf = page_map_leaf_of(at);
        size_t first = unit_in_window(at);
        size_t count =
            smaller(round_up((size_t)(end - at), UNIT_BYTES) / UNIT_BYTES, WINDOW_UNITS - first);
        atomic_step(&leaf->routes[first], STEP_STORE);
        for (size_t unit = first; unit < first + count; unit++) {
            relaxed_store(&leaf->descriptors[unit], descriptor_id);
            relaxed_store(&leaf->routes[unit], value);
        }
        if (page_map_in_first_window(at)) {
            for (size_t unit = first; unit < first + count; unit++)
                relaxed_store(&page_map.first_routes[unit], value);
        }
        at += count * UNIT_BYTES;
    }
}

void page_map_discard(const void *start, size_t size)
{
    page_map_leaf *leaf = page_map_leaf_of(start);
    size_t per_page = system_page_size() / sizeof(route);
    size_t first = round_up(unit_in_window(start), per_page);
    size_t end = round_down(unit_in_window(start) + size / UNIT_BYTES, per_page);
    if (first >= end)
        return;
    system_discard_table(&leaf->routes[first], (end - first) * sizeof *leaf->routes);
    system_discard_table(&leaf->descriptors[first], (end - first) * sizeof *leaf->descriptors);
    if (!page_map_in_first_window(start))
        return;
    /* Its pages may be larger than its alignment. */
    uintptr_t from = round_up((uintptr_t)&page_map.first_routes[first], system_page_size());
    uintptr_t to = round_down((uintptr_t)&page_map.first_routes[end], system_page_size());
    if (from < to)
        system_discard_table((void *)from, to - from);
}
