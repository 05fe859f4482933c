#pragma once

#include "arenas/misuse.h"
