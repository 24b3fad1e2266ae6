/* Includes the file named by WLKF_TEMPLATE once for double and once for float.
 * The macros of names.h are put back afterwards as the program had them. */
#pragma push_macro("PICK")
#pragma push_macro("REAL")
#pragma push_macro("VEC")
#pragma push_macro("LANES")
#pragma push_macro("NAME")
#pragma push_macro("TYPE")
#pragma push_macro("SIMD")
#pragma push_macro("MAT")
#pragma push_macro("MAT2")
#pragma push_macro("NOISE")
#pragma push_macro("COV")
#pragma push_macro("UD")
#pragma push_macro("KF")
#pragma push_macro("GATE")
#pragma push_macro("STEADY")
#pragma push_macro("FIXED")
#pragma push_macro("SMOOTHER")
#pragma push_macro("NL")
#pragma push_macro("ADAPTIVE")
#pragma push_macro("GRID")
#pragma push_macro("EQ")
#pragma push_macro("LOOP")
#pragma push_macro("CPX")
#pragma push_macro("Z")
#pragma push_macro("CARRIER")
#pragma push_macro("BALANCER")

#include "names.h"
#undef PICK
#define PICK(for_double, for_float) for_double
#include WLKF_TEMPLATE
#undef PICK
#define PICK(for_double, for_float) for_float
#include WLKF_TEMPLATE
#undef WLKF_TEMPLATE

#pragma pop_macro("PICK")
#pragma pop_macro("REAL")
#pragma pop_macro("VEC")
#pragma pop_macro("LANES")
#pragma pop_macro("NAME")
#pragma pop_macro("TYPE")
#pragma pop_macro("SIMD")
#pragma pop_macro("MAT")
#pragma pop_macro("MAT2")
#pragma pop_macro("NOISE")
#pragma pop_macro("COV")
#pragma pop_macro("UD")
#pragma pop_macro("KF")
#pragma pop_macro("GATE")
#pragma pop_macro("STEADY")
#pragma pop_macro("FIXED")
#pragma pop_macro("SMOOTHER")
#pragma pop_macro("NL")
#pragma pop_macro("ADAPTIVE")
#pragma pop_macro("GRID")
#pragma pop_macro("LOOP")
#pragma pop_macro("EQ")
#pragma pop_macro("CPX")
#pragma pop_macro("Z")
#pragma pop_macro("CARRIER")
#pragma pop_macro("BALANCER")
