// A slab is up to SLAB rows of a matrix, turned column-major so that vectors run down the columns, whatever the width.
// Its columns lie SLAB apart, and are padded with zeros to its `height`, a multiple of LINE.
#pragma once

#include <stdint.h>

#include "kernels.h"
#include "simd.h"

// Eight columns fit a 32 KB L1 cache, and an odd number of cache lines spreads them over its sets.
#define SLAB 440

// A turn of an inner loop takes a cache line of each column, however many vectors that is.
#define LINE 8

// On a constant column, rounding errors all lean one way. So sums start afresh after this many rows, 14 terms at most.
#define RUN (14 * LANES / LINE * LINE)

// Rows that are turned together, so that each column is written in whole cache lines.
#define LOAD_BAND 64

// How many columns a loop handles at once, against four others.
#define TILE (REGISTERS / 8)

// Addresses that the next slab or band will read and write. Loops prefetch them at an even pace, `step` bytes a turn,
// so that memory works while we compute.
typedef struct {
  uintptr_t read, write, step;
} Ahead;

INLINE void prefetch(Ahead *ahead) {
  __builtin_prefetch((const void *)(ahead->read += ahead->step), 0, 2);
  __builtin_prefetch((const void *)(ahead->write += ahead->step), 0, 2);
}

INLINE size_t height_of(size_t rows) { return round_up(rows, LINE); }

// The rows of the slab that begins at row `start`.
INLINE Matrix slab_rows(Matrix a, size_t start) {
  return (Matrix){a.data + start * a.columns, smaller(SLAB, a.rows - start), a.columns};
}

// Columns move in fours, and the last four may overlap the ones before. What is left moves one entry at a time.
static void load_slab(Matrix a, double *slab) {
  size_t n = a.columns, whole = n < 4 ? 0 : a.rows - a.rows % LANES;
  for (size_t band = 0; band < whole; band += LOAD_BAND) {
    for (size_t next = 0; next < n; next += 4) {
      for (size_t i = band, j = smaller(next, n - 4); i < smaller(whole, band + LOAD_BAND); i += LANES) {
        vec v[4];
        load_columns(a.data + i * n + j, n, v);
        UNROLLED for (size_t c = 0; c < 4; c++) store(slab + (j + c) * SLAB + i, v[c]);
      }
    }
  }
  for (size_t j = 0; j < n; j++) {
    for (size_t i = whole; i < height_of(a.rows); i++) slab[j * SLAB + i] = i < a.rows ? a.data[i * n + j] : 0;
  }
}

static void store_slab(const double *slab, size_t rows, size_t n, double *out) {
  size_t whole = n < 4 ? 0 : rows - rows % LANES;
  for (size_t i = 0; i < whole; i += LANES) {
    for (size_t next = 0; next < n; next += 4) {
      size_t j = smaller(next, n - 4);
      vec v[4];
      UNROLLED for (size_t c = 0; c < 4; c++) v[c] = load(slab + (j + c) * SLAB + i);
      store_columns(out + i * n + j, n, v);
    }
  }
  for (size_t i = whole; i < rows; i++) {
    for (size_t j = 0; j < n; j++) out[i * n + j] = slab[j * SLAB + i];
  }
}

// dots[j][c] = (column j of x)·(column c of y), for four columns of x and `width` ≤ 4 of y. Other lanes are 0.
INLINE void dot_columns(const double *x, const double *y, size_t width, size_t height, quad dots[4]) {
  vec totals[4][4];
  UNROLLED for (size_t e = 0; e < 16; e++) totals[e / 4][e % 4] = splat(0);
  UNROLLED for (size_t first = 0; first < width; first += TILE) {
    for (size_t i = 0; i < height;) {
      vec sums[4][TILE];
      UNROLLED for (size_t e = 0; e < 4 * TILE; e++) sums[e % 4][e / 4] = splat(0);
      for (size_t end = smaller(height, i + RUN); i < end; i += LANES) {
        vec left[4];
        UNROLLED for (size_t j = 0; j < 4; j++) left[j] = load_once(x + j * SLAB + i);
        UNROLLED for (size_t c = 0; c < TILE; c++) {
          if (first + c >= width) continue;
          vec right = load_once(y + (first + c) * SLAB + i);
          UNROLLED for (size_t j = 0; j < 4; j++) sums[j][c] = add_product(sums[j][c], left[j], right);
        }
      }
      UNROLLED for (size_t e = 0; e < 4 * TILE; e++) totals[e % 4][first + e / 4] += sums[e % 4][e / 4];
    }
  }
  UNROLLED for (size_t j = 0; j < 4; j++) dots[j] = sum_each(totals[j]);
}
