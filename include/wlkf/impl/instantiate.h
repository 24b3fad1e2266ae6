/* Includes the file named by WLKF_TEMPLATE once for double and once for float.
 * The short macros that templates use are put back afterwards as the program had them. */
#pragma push_macro("REAL")
#pragma push_macro("FN")
#pragma push_macro("VEC")
#pragma push_macro("LANES")
#pragma push_macro("PICK")
#undef REAL
#undef FN
#undef VEC
#undef LANES
#undef PICK

#define REAL PICK(double, float)
#define VEC FN(vec)
#define LANES PICK(WLKF_DOUBLE_LANES, WLKF_FLOAT_LANES)

#define FN(name) wlkf_##name##_f64
#define PICK(for_double, for_float) for_double
#include WLKF_TEMPLATE
#undef FN
#undef PICK

#define FN(name) wlkf_##name##_f32
#define PICK(for_double, for_float) for_float
#include WLKF_TEMPLATE
#undef FN
#undef PICK

#undef REAL
#undef VEC
#undef LANES
#undef WLKF_TEMPLATE
#pragma pop_macro("REAL")
#pragma pop_macro("FN")
#pragma pop_macro("VEC")
#pragma pop_macro("LANES")
#pragma pop_macro("PICK")
