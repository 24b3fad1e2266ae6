/* Template: the linear algebra, each part after those that it uses. */

#include "simd.h"
#include "matrix.h"

#include "complex.h"
#include "products.h"
#include "two_by_two.h"
#include "dual.h"
#include "semidefinite.h"
