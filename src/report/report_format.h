/* What the reports say. Each function writes whole lines, and leaves flushing to its caller. */
#pragma once

#include "arenas/base/build.h"
#include "src/options/options.h"
#include "src/report/stats.h"
#include "src/report/subject.h"
#include "src/text/json.h"

/* `scratch` holds one arena's list of CPUs at a time. */
void report_json(text *out, char *scratch, size_t scratch_size);

/* Its member `memory` alone. */
void report_json_memory(json_writer *json, const stats_totals *totals);

/* Fits a screen of 80 by 24, whatever the machine. */
void report_text(text *out);

/* Advice, where the counts justify any: at most four lines. */
void report_hints(text *out, const stats_totals *totals);

/* The version, the arenas and each option's value. */
void report_verbose(text *out, const topology *found);

static inline const char *report_build_name(void)
{
    return subject_is_extended() ? "extended" : "baseline";
}

/* Writes the version, the build and the process, without ending the line. */
void report_title(text *out);

/* Writes it exactly: "1280 B", "20 KiB". */
void report_class_size(text *out, uint64_t size);
