/* nodalloc_write_profile, and the profiles that PROFILE_FILE and PROFILE_AT ask for. */
#pragma once

/* Called once, at start-up, when the options are in force. */
void profile_file_start(void);
