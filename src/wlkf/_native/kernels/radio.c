/* One variant of the radio's filters. */
#include "radio_kernels.h"

const radio_kernels VARIANT(radio_kernels) = {EQ(init), EQ(filter), EQ(flush), CARRIER(filter),
                                              BALANCER(filter)};
