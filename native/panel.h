// A panel is four successive Householder reflectors, made and applied together.
//
// They act on four rows of a row-major matrix, the `top`, stacked on a slab. Reflector j is I − γ·u·uᵀ. The vector u is
// column j of the panel's lower triangular `head` stacked on column j of the slab, where it stays as the elimination
// found it: leaving u unnormalized saves a sweep.
#pragma once

#include <math.h>
#include <stdbool.h>

#include "slab.h"

// In a column of moderate size, a tail with a sum of squares below this is taken as zero. That is far below rounding
// error, and keeps the residue of constant columns from sinking into the subnormals, where it would lose its digits.
#define NEGLIGIBLE_TAIL 0x1p-600

typedef struct {
  quad head[4];  // By rows. Entries above the diagonal mean nothing.
  quad gram[4];  // gram[j][k] = u_j·u_k, for k < j.
  double gamma[4];
} Panel;

// Columns that are zero need no reflection, and in a stack of wide triangles they are half the work.
INLINE bool is_identity(const Panel *panel) {
  return panel->gamma[0] == 0 && panel->gamma[1] == 0 && panel->gamma[2] == 0 && panel->gamma[3] == 0;
}

// One pass over a panel's columns. It finishes reflector j − 1, whose weights are given, and returns the dot products
// of column j with every column.
INLINE quad sweep(double *columns, size_t width, size_t height, size_t j, quad weights, Ahead *ahead) {
  vec totals[4], weight[4];
  UNROLLED for (size_t c = 0; c < 4; c++) totals[c] = splat(0), weight[c] = splat(weights[c]);
  for (size_t i = 0; i < height;) {
    vec sums[4] = {splat(0), splat(0), splat(0), splat(0)};
    for (size_t end = smaller(height, i + RUN); i < end;) {
      prefetch(ahead);
      UNROLLED for (size_t v = 0; v < LINE / LANES; v++, i += LANES) {
        vec x[4];
        UNROLLED for (size_t c = 0; c < width; c++) {
          x[c] = load(columns + c * SLAB + i);
          if (j > 0 && c >= j) store(columns + c * SLAB + i, x[c] = sub_product(x[c], x[j - 1], weight[c]));
        }
        UNROLLED for (size_t c = 0; c < width; c++) sums[c] = add_product(sums[c], x[j], x[c]);
      }
    }
    UNROLLED for (size_t c = 0; c < width; c++) totals[c] += sums[c];
  }
  return sum_each(totals);
}

// Makes the reflectors that clear `width` ≤ 4 columns of a slab, and leaves the 4×4 corner at `top` upper triangular.
INLINE void make_panel(Panel *panel, double *top, size_t stride, double *columns, size_t width, size_t height,
                       Ahead *ahead) {
  quad rows[4], weights = {0};
  UNROLLED for (size_t i = 0; i < 4; i++) rows[i] = load_quad(top + i * stride);
  UNROLLED for (size_t j = 0; j < 4; j++) {
    const quad diagonal = {j == 0, j == 1, j == 2, j == 3}, after = {0, j < 1, j < 2, j < 3};
    quad dots = {0};
    if (j < width) dots = sweep(columns, width, height, j, weights, ahead);
    UNROLLED for (size_t i = j + 1; i < 4; i++) dots += rows[i][j] * rows[i];

    double alpha = rows[j][j], tail = dots[j], beta = alpha, pivot = 0, gamma = 0;
    if (!(tail < NEGLIGIBLE_TAIL)) {
      beta = -copysign(sqrt(alpha * alpha + tail), alpha);
      pivot = alpha - beta;
      gamma = -1 / (beta * pivot);
    }
    dots += pivot * rows[j];
    weights = gamma * (dots * after);

    panel->head[j] = rows[j] * (1 - diagonal) + pivot * diagonal;
    panel->gram[j] = dots;
    panel->gamma[j] = gamma;
    store_quad(top + j * stride, (rows[j] - pivot * weights) * after + beta * diagonal);
    UNROLLED for (size_t i = j + 1; i < 4; i++) rows[i] -= rows[i][j] * weights;
  }
}

// Reflects four columns of the top. `weights` comes in as the dot products of the reflectors with the slab's part of
// those columns, and goes out as the multiples of each reflector that the slab's part must lose. This is the compact WY
// form, with a substitution in place of the triangular factor.
INLINE void reflect_top(const Panel *panel, bool backward, double *top, size_t stride, quad weights[4]) {
  quad rows[4];
  UNROLLED for (size_t i = 0; i < 4; i++) rows[i] = load_quad(top + i * stride);
  UNROLLED for (size_t step = 0; step < 4; step++) {
    size_t j = backward ? 3 - step : step;
    quad own = {0};
    UNROLLED for (size_t i = j; i < 4; i++) own += panel->head[i][j] * rows[i];
    weights[j] += own;
    UNROLLED for (size_t done = 0; done < step; done++) {
      size_t k = backward ? 3 - done : done;
      weights[j] -= (backward ? panel->gram[k][j] : panel->gram[j][k]) * weights[k];
    }
    weights[j] *= panel->gamma[j];
  }
  UNROLLED for (size_t i = 0; i < 4; i++) {
    UNROLLED for (size_t j = 0; j <= i; j++) rows[i] -= panel->head[i][j] * weights[j];
    store_quad(top + i * stride, rows[i]);
  }
}

// Not inlined, because a copy for each width would only slow the build.
static __attribute__((noinline)) void reflect_top_either_way(const Panel *panel, bool backward, double *top,
                                                             size_t stride, quad weights[4]) {
  if (backward) reflect_top(panel, true, top, stride, weights);
  else reflect_top(panel, false, top, stride, weights);
}

// Applies a full panel, whose vectors are at `u`, to `width` ≤ 4 other columns: last reflector first if `backward`.
INLINE void apply_panel(const Panel *panel, const double *u, bool backward, double *top, size_t stride,
                        double *columns, size_t width, size_t height, Ahead *ahead) {
  quad weights[4];
  dot_columns(u, columns, width, height, weights);
  reflect_top_either_way(panel, backward, top, stride, weights);
  UNROLLED for (size_t first = 0; first < width; first += TILE) {
    vec weight[4][TILE];
    UNROLLED for (size_t j = 0; j < 4; j++) {
      UNROLLED for (size_t c = 0; c < TILE; c++) weight[j][c] = splat(weights[j][first + c]);
    }
    for (size_t i = 0; i < height;) {
      if (!backward && first == 0) prefetch(ahead);
      UNROLLED for (size_t v = 0; v < LINE / LANES; v++, i += LANES) {
        vec left[4];
        UNROLLED for (size_t j = 0; j < 4; j++) left[j] = load(u + j * SLAB + i);
        UNROLLED for (size_t c = 0; c < TILE; c++) {
          if (first + c >= width) continue;
          double *at = columns + (first + c) * SLAB + i;
          vec x = load(at);
          UNROLLED for (size_t j = 0; j < 4; j++) x = sub_product(x, left[j], weight[j][c]);
          store(at, x);
        }
      }
    }
  }
}

// Applies a panel backward to its own `width` columns of Q. So far these are upper triangular in the top and zero in
// the slab, so there are no dot products to take, and the weights are upper triangular too.
INLINE void expand_panel(const Panel *panel, const double *u, double *top, size_t stride, double *columns,
                         size_t width, size_t height) {
  quad weights[4] = {{0}};
  reflect_top_either_way(panel, true, top, stride, weights);
  for (size_t i = 0; i < height; i += LANES) {
    vec left[4];
    UNROLLED for (size_t c = 0; c < width; c++) {
      left[c] = load(u + c * SLAB + i);
      vec x = splat(0);
      UNROLLED for (size_t j = 0; j <= c; j++) x = sub_product(x, left[j], splat(weights[j][c]));
      store(columns + c * SLAB + i, x);
    }
  }
}

// Runs a statement with `width` as the constant min(4, available).
#define WITH_WIDTH(available, statement)                 \
  switch (available) {                                   \
    case 1: { enum { width = 1 }; statement; break; }    \
    case 2: { enum { width = 2 }; statement; break; }    \
    case 3: { enum { width = 3 }; statement; break; }    \
    default: { enum { width = 4 }; statement; break; }   \
  }
