/* Template: the linear algebra, each part after those that it uses. */

/* clang-format off */
#include "simd.h"
#include "matrix.h"
#include "two_by_two.h"
#include "dual.h"
#include "semidefinite.h"
/* clang-format on */
