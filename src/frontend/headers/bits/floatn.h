/* glibc takes _Float32 and its kin for keywords from gcc 7 on. libclang lacks them, so here glibc sees gcc 6,
 * and declares them itself. */
#include <features.h>

#pragma push_macro("__GNUC__")
#if __GNUC__ > 6
#undef __GNUC__
#define __GNUC__ 6
#endif

#pragma push_macro("_Float32")
#pragma push_macro("_Float32x")
#pragma push_macro("_Float64")
#pragma push_macro("_Float64x")
#pragma push_macro("_Float128")
#undef _Float32
#undef _Float32x
#undef _Float64
#undef _Float64x
#undef _Float128

#include_next <bits/floatn.h>

#pragma pop_macro("_Float32")
#pragma pop_macro("_Float32x")
#pragma pop_macro("_Float64")
#pragma pop_macro("_Float64x")
#pragma pop_macro("_Float128")
#pragma pop_macro("__GNUC__")
