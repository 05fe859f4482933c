/* Figures in Prometheus's text format. A document is gathered first, since it goes metric by metric
 * and processes are read one by one. */
#pragma once

#include <stdio.h>

#include "tools/command/process/service.h"

typedef struct prometheus_samples prometheus_samples;

/* The subject's. Without `in_full`, it leaves out arenas, size classes and most of the nodes'. */
prometheus_samples *prometheus_gather(bool in_full);

/* For one process alone. */
void prometheus_write(FILE *out, pid_t pid, const prometheus_samples *samples);

/* The result of each member that was read is its samples. */
void prometheus_write_service(FILE *out, const service *from);
