/* wlkf: widely linear complex Kalman filters. Header-only C99; link with -lm. */
#ifndef WLKF_WLKF_H
#define WLKF_WLKF_H

#include "adaptive.h"
#include "balancer.h"
#include "bearings.h"
#include "carrier.h"
#include "diffusion.h"
#include "equalizer.h"
#include "fir_balancer.h"
#include "fixed_gain.h"
#include "fixed_point.h"
#include "grid.h"
#include "interacting.h"
#include "kalman.h"
#include "nonlinear.h"
#include "smoother.h"
#include "synchrophasor.h"
#include "status.h"

#endif
