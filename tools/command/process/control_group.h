/* The processes of a control group and of the groups below it, under either version of cgroups.
 * Each of these returns NULL, or a line for the user. */
#pragma once

#include "tools/command/process/target.h"

/* `path` is the group's folder, or its name as /proc/PID/cgroup gives it. */
const char *control_group_list(const char *path, pid_list *found);

/* `name` is a system unit's, as systemctl takes it. */
const char *control_group_list_unit(const char *name, pid_list *found);
