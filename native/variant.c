// Compiled once for each instruction set, with VARIANT_avx512, VARIANT_avx2 or VARIANT_portable defined.
#include "products.h"
#include "qr.h"
#include "stats.h"
#include "svd.h"
#include "windows.h"

#define DEFINE_KERNELS(name) \
  const Kernels name##_kernels = {#name, qr, multiply, transpose_multiply, column_stats, svd, analyze_window}

#if defined(VARIANT_avx512)
DEFINE_KERNELS(avx512);
#elif defined(VARIANT_avx2)
DEFINE_KERNELS(avx2);
#else
DEFINE_KERNELS(portable);
#endif
