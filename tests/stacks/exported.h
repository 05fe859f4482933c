#pragma once

#include "arenas/base/build.h"
#include "src/profile/unwinder.h"

EXPORT void walk_stack(frame_visitor *visit, void *context);
