/* The lines on standard error that tell of standing aside. */
#pragma once

/* At start-up, once the options are in force. It speaks under VERBOSE, and in the one process that
 * `nodalloc run` has started. It ends a process whose heap was to be secret. */
void announce_standing_aside(char *const *environment);

/* Says, the first time, that the checker's blocks stand in for secret ones. */
void announce_plain_secrets(void);
