// The vector layer: all that differs between instruction sets.
//
//   vec                     LANES doubles
//   quad                    four doubles, on every instruction set
//   REGISTERS               how many vecs a loop can keep at hand
//   add_product(s, a, b)    s + a·b, and sub_product likewise. The compiler fuses nothing on its own.
//   sum_each(v)             the sums of the lanes of four vecs, each taken in the same order
//   load_columns(p, n, v)   four adjacent columns of LANES rows that lie n apart; store_columns is its inverse
//   store_first(p, v, k)    the first k ≤ LANES lanes
#pragma once

#include <stddef.h>
#include <string.h>

// Callers pass constant widths and counts, so that the loops marked UNROLLED vanish and small arrays become registers.
#define INLINE static inline __attribute__((always_inline))
#ifdef __clang__
#define UNROLLED _Pragma("unroll")
#else
#define UNROLLED _Pragma("GCC unroll 16")
#endif

#if defined(VARIANT_avx512)
#define LANES 8
#define REGISTERS 32
#elif defined(VARIANT_avx2)
#define LANES 4
#define REGISTERS 16
#else
#define LANES 2
#define REGISTERS 16
#endif

typedef double vec __attribute__((vector_size(8 * LANES), aligned(8)));
typedef double quad __attribute__((vector_size(32), aligned(8)));

INLINE vec load(const double *p) { return *(const vec *)p; }
INLINE void store(double *p, vec v) { *(vec *)p = v; }
INLINE quad load_quad(const double *p) { return *(const quad *)p; }
INLINE void store_quad(double *p, quad v) { *(quad *)p = v; }
INLINE vec splat(double x) { return x - (vec){0}; }

// For a vector that several products use. GCC would load it anew for each, and the loads would then set the pace.
INLINE vec load_once(const double *p) {
  vec v = load(p);
#ifdef __AVX__
  __asm__("" : "+v"(v));
#endif
  return v;
}

#if defined(VARIANT_avx512)
#include <immintrin.h>

INLINE vec add_product(vec s, vec a, vec b) { return _mm512_fmadd_pd(a, b, s); }
INLINE vec sub_product(vec s, vec a, vec b) { return _mm512_fnmadd_pd(a, b, s); }
INLINE void store_first(double *p, vec v, size_t k) { _mm512_mask_storeu_pd(p, (__mmask8)((1u << k) - 1), v); }

// Transposes the 4×4 matrix in each half.
INLINE void transpose_halves(const vec in[4], vec out[4]) {
  const __m512i low = _mm512_setr_epi64(0, 1, 8, 9, 4, 5, 12, 13), high = _mm512_setr_epi64(2, 3, 10, 11, 6, 7, 14, 15);
  vec even01 = _mm512_unpacklo_pd(in[0], in[1]), odd01 = _mm512_unpackhi_pd(in[0], in[1]);
  vec even23 = _mm512_unpacklo_pd(in[2], in[3]), odd23 = _mm512_unpackhi_pd(in[2], in[3]);
  out[0] = _mm512_permutex2var_pd(even01, low, even23);
  out[1] = _mm512_permutex2var_pd(odd01, low, odd23);
  out[2] = _mm512_permutex2var_pd(even01, high, even23);
  out[3] = _mm512_permutex2var_pd(odd01, high, odd23);
}

INLINE quad sum_each(const vec v[4]) {
  quad h[4];
  UNROLLED for (int i = 0; i < 4; i++) h[i] = _mm512_castpd512_pd256(v[i]) + _mm512_extractf64x4_pd(v[i], 1);
  quad a = _mm256_unpacklo_pd(h[0], h[1]) + _mm256_unpackhi_pd(h[0], h[1]);
  quad b = _mm256_unpacklo_pd(h[2], h[3]) + _mm256_unpackhi_pd(h[2], h[3]);
  return _mm256_blend_pd(a, b, 12) + _mm256_permute2f128_pd(a, b, 0x21);
}

INLINE void load_columns(const double *p, size_t n, vec v[4]) {
  vec rows[4];
  UNROLLED for (size_t i = 0; i < 4; i++) {
    rows[i] = _mm512_insertf64x4(_mm512_castpd256_pd512(load_quad(p + i * n)), load_quad(p + (i + 4) * n), 1);
  }
  transpose_halves(rows, v);
}

INLINE void store_columns(double *p, size_t n, const vec v[4]) {
  vec rows[4];
  transpose_halves(v, rows);
  UNROLLED for (size_t i = 0; i < 4; i++) store_quad(p + i * n, _mm512_castpd512_pd256(rows[i]));
  UNROLLED for (size_t i = 0; i < 4; i++) store_quad(p + (i + 4) * n, _mm512_extractf64x4_pd(rows[i], 1));
}

#elif defined(VARIANT_avx2)
#include <immintrin.h>

INLINE vec add_product(vec s, vec a, vec b) { return _mm256_fmadd_pd(a, b, s); }
INLINE vec sub_product(vec s, vec a, vec b) { return _mm256_fnmadd_pd(a, b, s); }

INLINE void store_first(double *p, vec v, size_t k) {
  UNROLLED for (size_t i = 0; i < LANES; i++) if (i < k) p[i] = v[i];
}

INLINE quad sum_each(const vec v[4]) {
  quad a = _mm256_unpacklo_pd(v[0], v[1]) + _mm256_unpackhi_pd(v[0], v[1]);
  quad b = _mm256_unpacklo_pd(v[2], v[3]) + _mm256_unpackhi_pd(v[2], v[3]);
  return _mm256_blend_pd(a, b, 12) + _mm256_permute2f128_pd(a, b, 0x21);
}

INLINE void load_columns(const double *p, size_t n, vec v[4]) {
  UNROLLED for (size_t j = 0; j < 4; j += 2) {
    vec even = _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p + j)), _mm_loadu_pd(p + 2 * n + j), 1);
    vec odd = _mm256_insertf128_pd(_mm256_castpd128_pd256(_mm_loadu_pd(p + n + j)), _mm_loadu_pd(p + 3 * n + j), 1);
    v[j] = _mm256_unpacklo_pd(even, odd);
    v[j + 1] = _mm256_unpackhi_pd(even, odd);
  }
}

INLINE void store_columns(double *p, size_t n, const vec v[4]) {
  vec even01 = _mm256_unpacklo_pd(v[0], v[1]), odd01 = _mm256_unpackhi_pd(v[0], v[1]);
  vec even23 = _mm256_unpacklo_pd(v[2], v[3]), odd23 = _mm256_unpackhi_pd(v[2], v[3]);
  store(p, _mm256_permute2f128_pd(even01, even23, 0x20));
  store(p + n, _mm256_permute2f128_pd(odd01, odd23, 0x20));
  store(p + 2 * n, _mm256_permute2f128_pd(even01, even23, 0x31));
  store(p + 3 * n, _mm256_permute2f128_pd(odd01, odd23, 0x31));
}

#else  // The compiler's own vectors: SSE2 on x86-64, NEON on arm64.

INLINE vec add_product(vec s, vec a, vec b) { return s + a * b; }
INLINE vec sub_product(vec s, vec a, vec b) { return s - a * b; }

INLINE void store_first(double *p, vec v, size_t k) {
  UNROLLED for (size_t i = 0; i < LANES; i++) if (i < k) p[i] = v[i];
}

INLINE quad sum_each(const vec v[4]) {
  return (quad){v[0][0] + v[0][1], v[1][0] + v[1][1], v[2][0] + v[2][1], v[3][0] + v[3][1]};
}

INLINE void load_columns(const double *p, size_t n, vec v[4]) {
  UNROLLED for (size_t j = 0; j < 4; j++) v[j] = (vec){p[j], p[n + j]};
}

INLINE void store_columns(double *p, size_t n, const vec v[4]) {
  UNROLLED for (size_t j = 0; j < 4; j += 2) {
    store(p + j, (vec){v[j][0], v[j + 1][0]});
    store(p + n + j, (vec){v[j][1], v[j + 1][1]});
  }
}

#endif
