/* The settings of glibc's malloc with which a program asks to keep its pages, or to lose them. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* As mallopt's parameters of these names. Each is false if the program asked never to lose a page,
 * and cannot have that: in the baseline, or under a PURGE_DELAY that the operator chose. */
bool glibc_set_trim_threshold(uint64_t bytes);
bool glibc_set_top_pad(uint64_t bytes);
bool glibc_set_mmap_threshold(uint64_t bytes);
bool glibc_set_mmap_max(uint64_t count);

/* Takes the same from glibc's variables and tunables, unless mallopt came first. */
void glibc_settings_read(char *const *environment);
