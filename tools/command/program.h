/* The user's program: where it is, and whether a preloaded allocator can serve it. */
#pragma once

/* The file that execvp would run. If there is none, ends the process as program_failed does. */
const char *program_find(const char *name);

/* Says why `name` cannot run, and exits as a shell would: 127 if it is missing, or else 126. */
__attribute__((noreturn)) void program_failed(const char *name, int error);

/* Writes one line on standard error if preloading cannot work. */
void program_warn_of_obstacle(const char *path);

/* The same for a program that this process is about to become. The library then tells for itself if
 * it stands aside, since only it knows all that is loaded. */
void program_prepare_exec(const char *path);
