/* The kernel's files, in forms that a test cannot make the kernel write. */
#include <sched.h>
#include <sys/mman.h>

#include "tests/support/cmocka.h"
#include "tests/support/support.h"
#include "topology/kernel/inherited.h"
#include "topology/kernel/kernel_file.h"

enum { PATH_SIZE = 32 };

static int file_with(const char *text, char path[PATH_SIZE])
{
    int file = memfd_create("kernel", 0);
    assert_int_equal(write(file, text, strlen(text)), strlen(text));
    snprintf(path, PATH_SIZE, "/proc/self/fd/%d", file);
    return file;
}

static inheritance read_from(const char *status, const char *numa_maps)
{
    char paths[2][PATH_SIZE];
    int files[] = {file_with(status, paths[0]), file_with(numa_maps, paths[1])};
    inheritance result;
    inheritance_read_from(&result, paths[0], paths[1]);
    close(files[0]);
    close(files[1]);
    return result;
}

static const char *listed(id_set set)
{
    static char list[KERNEL_FILE_SIZE];
    id_set_format(&set, list, sizeof list);
    return list;
}

static void status_gives_the_cpuset_and_the_filter(void **state)
{
    (void)state;
    inheritance found = read_from("Name:\tSeccomp:\t0\nSeccomp:\t2\nSeccomp_filters:\t0\n"
                                  "Cpus_allowed:\t01,00000003\nCpus_allowed_list:\t0-1,32\n"
                                  "Mems_allowed:\t00000005\nMems_allowed_list:\t0,2\n",
                                  "");
    assert_false(found.unfiltered);
    assert_int_equal(found.cpu_limit, 40);
    assert_string_equal(listed(found.cpus), "0-1,32");
    assert_string_equal(listed(found.allowed), "0,2");
    assert_true(read_from("Seccomp:\t0\n", "").unfiltered);
}

/* A user of a large directory service is in thousands of groups. */
static void a_line_of_any_length_hides_no_other(void **state)
{
    (void)state;
    static char status[4 * KERNEL_FILE_SIZE];
    for (int width = 1; width < 3 * KERNEL_FILE_SIZE; width += 7) {
        snprintf(status, sizeof status, "Groups:%*sSeccomp:\t0\nMems_allowed_list:\t1-3\n", width,
                 "");
        inheritance found = read_from(status, "");
        assert_false(found.unfiltered);
        assert_string_equal(listed(found.allowed), "1-3");
    }
}

static void each_policy_is_told_from_the_default(void **state)
{
    (void)state;
    static const char *const lines[] = {
        "400000 prefer:1 file=/bind:3\n", "400000 prefer (many):1-2 file=/a\n", "400000 local\n",
        "400000 interleave=static:0-3\n", "400000 weighted interleave:0,1 file=/a\n"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        inheritance found = read_from("", lines[i]);
        assert_true(found.has_policy);
        assert_false(found.binds);
    }
    assert_false(read_from("", "400000 default file=/bind:3\n401000 bind:1\n").has_policy);
}

static void a_binding_gives_its_nodes(void **state)
{
    (void)state;
    static const char *const lines[] = {"400000 bind:1,4-5 file=/a:b mapped=2\n",
                                        "400000 bind=relative:1,4-5\n401000 default\n",
                                        "400000 bind=static|balancing:1,4-5 file=/a\n"};
    for (size_t i = 0; i < COUNT_OF(lines); i++) {
        inheritance found = read_from("", lines[i]);
        assert_true(found.has_policy && found.binds);
        assert_string_equal(listed(found.bound), "1,4-5");
    }
}

static void a_binding_that_the_kernel_cut_short_excludes_no_later_node(void **state)
{
    (void)state;
    inheritance found = read_from(
        "",
        "55d0c0a00000 bind:10,12,14,16,18,20,22,24,26,28,30,32,34,36,38,40,42,44,46,4 file=/a\n");
    assert_true(found.binds);
    assert_false(id_set_has(&found.bound, 4) || id_set_has(&found.bound, 45));
    assert_true(id_set_has(&found.bound, 46) && id_set_has(&found.bound, 48));
}

static void missing_files_tell_nothing(void **state)
{
    (void)state;
    inheritance found;
    inheritance_read_from(&found, "/no/such/file", "/");
    assert_false(found.unfiltered || found.has_policy || found.binds);
    assert_int_equal(id_set_count(&found.allowed), 0);
}

static void this_kernel_writes_what_is_expected(void **state)
{
    (void)state;
    cpu_set_t allowed;
    assert_int_equal(sched_getaffinity(0, sizeof allowed, &allowed), 0);
    inheritance found;
    inheritance_read(&found);
    assert_int_equal(id_set_count(&found.cpus), CPU_COUNT(&allowed));
    assert_true(found.cpu_limit >= id_set_limit(&found.cpus));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(status_gives_the_cpuset_and_the_filter),
        cmocka_unit_test(a_line_of_any_length_hides_no_other),
        cmocka_unit_test(each_policy_is_told_from_the_default),
        cmocka_unit_test(a_binding_gives_its_nodes),
        cmocka_unit_test(a_binding_that_the_kernel_cut_short_excludes_no_later_node),
        cmocka_unit_test(missing_files_tell_nothing),
        cmocka_unit_test(this_kernel_writes_what_is_expected),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
