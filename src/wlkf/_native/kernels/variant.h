/* A kernel source is compiled once per instruction set (WLKF_ISA) and precision (WLKF_DOUBLE).
 * Each variant exports one table of functions that take their reals as void pointers. */
#pragma once

#ifdef WLKF_ISA

#include <wlkf/impl/names.h>

#if WLKF_DOUBLE
#define PICK(for_double, for_float) for_double
#else
#define PICK(for_double, for_float) for_float
#endif

#define VARIANT_NAME(table, isa) NAME(table##_##isa)
#define VARIANT_OF(table, isa) VARIANT_NAME(table, isa)
#define VARIANT(table) VARIANT_OF(table, WLKF_ISA)
#define DECLARE_VARIANTS(table, precision)

#else

#if WLKF_HAS_X86
#define X86_VARIANT(table, isa, precision) wlkf_##table##_##isa##_##precision
#define CAN_RUN_AVX2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#define CAN_RUN_AVX512()                                                                           \
    (CAN_RUN_AVX2() && __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&  \
     __builtin_cpu_supports("avx512dq"))
#else
#define X86_VARIANT(table, isa, precision) wlkf_##table##_baseline_##precision
#define CAN_RUN_AVX2() 0
#define CAN_RUN_AVX512() 0
#endif

/* Declares a table's variants of one precision, and choose_<table>_<precision>(avx2). */
#define DECLARE_VARIANTS(table, precision)                                                         \
    extern const table wlkf_##table##_baseline_##precision, X86_VARIANT(table, avx2, precision);   \
    static inline const table *choose_##table##_##precision(int avx2)                              \
    {                                                                                              \
        return avx2 ? &X86_VARIANT(table, avx2, precision) : &wlkf_##table##_baseline_##precision; \
    }

#endif
