/* What the radio's filters share, in both precisions. */
#ifndef WLKF_IMPL_RADIO_SHARED_H
#define WLKF_IMPL_RADIO_SHARED_H

#include "../../results.h"
#include "../linalg/layout.h"

#define WLKF_TEMPLATE "radio/phase_loop.h"
#include "../instantiate.h"

#endif
