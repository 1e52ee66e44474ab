// A·B for a tall A and a small B, and Aᵀ·B for two tall matrices.
#pragma once

#include <stdbool.h>

#include "slab.h"
#include "stats.h"

// A·B is made in tiles of TILE_ROWS × STRIP that stay in registers. A band of A's rows stays in the cache meanwhile.
#define STRIP (2 * LANES)
#define TILE_ROWS (REGISTERS == 32 ? 8 : 6)
#define BAND (6 * TILE_ROWS)

// Up to STRIP columns of B, padded with zeros. Rows from `depth` on are zero and are skipped, which halves the work
// for a slice of Q², since that is triangular.
typedef struct {
  const double *data;
  size_t depth, columns;
} Strip;

static Strip *cut_strips(Arena *arena, Matrix b) {
  size_t count = divide_up(b.columns, STRIP);
  Strip *strips = arena_take(arena, count, sizeof(Strip));
  double *data = arena_zeros(arena, count * b.rows, STRIP * sizeof(double));
  for (size_t s = 0; s < count; s++, data += b.rows * STRIP) {
    Strip strip = {data, 0, smaller(STRIP, b.columns - s * STRIP)};
    for (size_t i = 0; i < b.rows; i++) {
      for (size_t j = 0; j < strip.columns; j++) {
        data[i * STRIP + j] = b.data[i * b.columns + s * STRIP + j];
        if (data[i * STRIP + j] != 0) strip.depth = i + 1;
      }
    }
    strips[s] = strip;
  }
  return strips;
}

INLINE void multiply_tile(const double *a, size_t k, size_t rows, Strip strip, size_t vecs, double *out, size_t n,
                          Ahead *ahead) {
  vec sums[TILE_ROWS][2];
  UNROLLED for (size_t i = 0; i < rows; i++) sums[i][0] = sums[i][1] = splat(0);
  for (size_t d = 0; d < strip.depth; d++) {
    prefetch(ahead);
    UNROLLED for (size_t i = 0; i < rows; i++) {
      UNROLLED for (size_t v = 0; v < vecs; v++) {
        sums[i][v] = add_product(sums[i][v], splat(a[i * k + d]), load(strip.data + d * STRIP + v * LANES));
      }
    }
  }
  size_t last = vecs - 1, left = strip.columns - last * LANES;
  UNROLLED for (size_t i = 0; i < rows; i++) {
    if (last > 0) store(out + i * n, sums[i][0]);
    if (left == LANES) store(out + i * n + last * LANES, sums[i][last]);
    else store_first(out + i * n + last * LANES, sums[i][last], left);
  }
}

INLINE void multiply_band(Matrix band, Strip strip, size_t vecs, double *out, size_t n, Ahead *ahead) {
  size_t k = band.columns, i = 0;
  for (; i + TILE_ROWS <= band.rows; i += TILE_ROWS) {
    multiply_tile(band.data + i * k, k, TILE_ROWS, strip, vecs, out + i * n, n, ahead);
  }
  for (; i < band.rows; i++) multiply_tile(band.data + i * k, k, 1, strip, vecs, out + i * n, n, ahead);
}

static void multiply(Arena *arena, Matrix a, Matrix b, double *product) {
  const Strip *strips = cut_strips(arena, b);
  size_t n = b.columns, turns = 1;
  for (size_t j = 0; j < n; j += STRIP) turns += strips[j / STRIP].depth * (BAND / TILE_ROWS);
  // With one strip, memory is walked in order, and the hardware's own prefetching does better.
  size_t step = n > STRIP ? divide_up(BAND * a.columns * sizeof(double), turns) : 0;
  for (size_t i = 0; i < a.rows; i += BAND) {
    Matrix band = {a.data + i * a.columns, smaller(BAND, a.rows - i), a.columns};
    Ahead ahead = {(uintptr_t)(band.data + band.rows * a.columns), (uintptr_t)(product + (i + band.rows) * n), step};
    for (size_t j = 0; j < n; j += STRIP) {
      if (n - j > LANES) multiply_band(band, strips[j / STRIP], 2, product + i * n + j, n, &ahead);
      else multiply_band(band, strips[j / STRIP], 1, product + i * n + j, n, &ahead);
    }
  }
}

// Sums within a slab are short, and the sum over slabs is compensated. AᵀA needs only its upper half: the lower would
// come out with the same bits.
static void transpose_multiply(Arena *arena, Matrix a, Matrix b, double *product) {
  bool same = a.data == b.data && a.columns == b.columns;
  size_t rows = round_up(a.columns, 4), stride = round_up(b.columns, 4);
  double *left = arena_zeros(arena, rows, SLAB * sizeof(double));
  double *right = same ? left : arena_zeros(arena, stride, SLAB * sizeof(double));
  double *restrict sums = arena_zeros(arena, rows, stride * sizeof(double));
  double *restrict lost = arena_zeros(arena, rows, stride * sizeof(double));
  for (size_t start = 0; start < a.rows; start += SLAB) {
    size_t height = height_of(slab_rows(a, start).rows);
    load_slab(slab_rows(a, start), left);
    if (!same) load_slab(slab_rows(b, start), right);
    for (size_t i = 0; i < rows; i += 4) {
      for (size_t j = same ? i : 0; j < stride; j += 4) {
        quad dots[4];
        dot_columns(left + i * SLAB, right + j * SLAB, 4, height, dots);
        for (size_t r = 0, at = i * stride + j; r < 4; r++, at += stride) {
          for (size_t c = 0; c < 4; c++) accumulate(&sums[at + c], &lost[at + c], dots[r][c]);
        }
      }
    }
  }
  for (size_t i = 0; i < a.columns; i++) {
    for (size_t j = 0; j < b.columns; j++) {
      size_t at = same && j < i ? j * stride + i : i * stride + j;
      product[i * b.columns + j] = isfinite(sums[at]) ? sums[at] + lost[at] : sums[at];
    }
  }
}
