/* One variant of the synchrophasor estimator. */
#include "synchrophasor_kernels.h"

const synchrophasor_kernels VARIANT(synchrophasor_kernels) = {PMU(init), PMU(reports), PMU(filter)};
