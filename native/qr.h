// Householder QR as a TSQR of its own. Slab after slab is folded into a running R, and Q comes from unfolding them in
// reverse. A taller matrix is cut into chains of slabs, whose R factors are stacked and factored in the same way.
#pragma once

#include "panel.h"
#include "stats.h"

// Each fold rounds R once more, so chains are kept short.
#define CHAIN_SLABS 16

typedef struct {
  Matrix a;
  const double *scales;  // For each column, or NULL.
  size_t k;              // min(rows, columns)
  double *top;           // R while folding; while unfolding, what the chain's Q is to be multiplied by.
  size_t stride;         // Of the top, whose rows and columns are padded with zeros to multiples of four.
  double *work;          // One slab.
  // The reflectors, kept only when Q is wanted. Their slabs borrow Q's own rows, but the last may not fit there.
  double *q, *slabs, *last_slab;
  Panel *panels;
} Factoring;

static double *slab_at(const Factoring *f, size_t start) {
  if (!f->q) return f->work;
  return start + SLAB >= f->a.rows ? f->last_slab : f->slabs + start * f->a.columns;
}

static Panel *panels_at(const Factoring *f, size_t start) {
  return f->panels + (f->q ? start / SLAB * divide_up(f->k, 4) : 0);
}

// Exchanges four rows of the top with four of a slab, over `count` columns. One side is always zero. This is how R
// gains its rows: starting from n rows of zeros instead would cost Q its orthogonality at low rank.
static void exchange_rows(double *top, size_t stride, double *slab, size_t count) {
  for (size_t j = 0; j < count; j++) {
    for (size_t i = 0; i < 4; i++) {
      double held = top[i * stride + j];
      top[i * stride + j] = slab[j * SLAB + i];
      slab[j * SLAB + i] = held;
    }
  }
}

// Folds the slab at row `start` into the top, which has taken in `seen` rows before.
static void fold(const Factoring *f, size_t start, size_t seen) {
  Matrix rows = slab_rows(f->a, start);
  size_t n = rows.columns, height = height_of(rows.rows), stride = f->stride;
  double *slab = slab_at(f, start);
  load_slab(rows, slab);
  for (size_t j = 0; f->scales && j < n; j++) {
    for (size_t i = 0; i < height; i++) slab[j * SLAB + i] *= f->scales[j];
  }
  size_t panels = divide_up(n, 4), loops = n + panels * (panels - 1) / 2;
  Ahead ahead = {(uintptr_t)(rows.data + rows.rows * n), (uintptr_t)(f->q ? slab + SLAB * n : slab),
                 divide_up(n * LINE * sizeof(double), loops)};
  Panel *panel = panels_at(f, start);
  for (size_t p = 0; p < smaller(n, seen + rows.rows); p += 4, panel++) {
    double *top = f->top + p * stride, *u = slab + p * SLAB;
    if (p >= seen) exchange_rows(top + p, stride, u + (p - seen), n - p);
    WITH_WIDTH(n - p, make_panel(panel, top + p, stride, u, width, height, &ahead))
    for (size_t j = p + 4; j < n && !is_identity(panel); j += 4) {
      WITH_WIDTH(n - j, apply_panel(panel, u, false, top + j, stride, slab + j * SLAB, width, height, &ahead))
    }
  }
}

// Undoes a fold, and so writes the slab's rows of Q.
static void unfold(const Factoring *f, size_t start, size_t seen) {
  size_t rows = slab_rows(f->a, start).rows, k = f->k, height = height_of(rows), stride = f->stride;
  size_t reflectors = smaller(k, seen + rows);
  double *work = f->work;
  memset(work + reflectors * SLAB, 0, (k - reflectors) * SLAB * sizeof(double));
  for (size_t index = divide_up(reflectors, 4); index-- > 0;) {
    size_t p = 4 * index;
    const Panel *panel = panels_at(f, start) + index;
    const double *u = slab_at(f, start) + p * SLAB;
    double *top = f->top + p * stride;
    WITH_WIDTH(k - p, expand_panel(panel, u, top + p, stride, work + p * SLAB, width, height))
    for (size_t j = p + 4; j < k && !is_identity(panel); j += 4) {
      WITH_WIDTH(k - j, apply_panel(panel, u, true, top + j, stride, work + j * SLAB, width, height, NULL))
    }
    if (p >= seen) exchange_rows(top + p, stride, work + p * SLAB + (p - seen), k - p);
  }
  store_slab(work, rows, k, f->q + start * k);
}

static void clear_top(const Factoring *f) { memset(f->top, 0, round_up(f->k, 4) * f->stride * sizeof(double)); }

// Writes the k×n R of rows `begin` to `end`. Its diagonal has any signs.
static void fold_chain(const Factoring *f, size_t begin, size_t end, double *r) {
  size_t n = f->a.columns;
  clear_top(f);
  for (size_t start = begin; start < end; start += SLAB) fold(f, start, start - begin);
  for (size_t i = 0; i < f->k; i++) memcpy(r + i * n, f->top + i * f->stride, n * sizeof(double));
}

// Writes rows `begin` to `end` of Q: the chain's own Q times the upper triangular matrix in the top.
static void unfold_chain(const Factoring *f, size_t begin, size_t end) {
  for (size_t index = divide_up(end - begin, SLAB); index-- > 0;) unfold(f, begin + index * SLAB, index * SLAB);
}

static Factoring prepare(Arena *arena, Matrix a, const double *scales, double *q) {
  size_t n = a.columns, k = smaller(a.rows, n);
  Factoring f = {.a = a, .scales = scales, .k = k, .stride = round_up(n, 4), .q = q};
  f.top = arena_take(arena, round_up(k, 4), f.stride * sizeof(double));
  f.work = arena_take(arena, n, SLAB * sizeof(double));
  f.panels = arena_take(arena, (q ? divide_up(a.rows, SLAB) : 1) * divide_up(k, 4), sizeof(Panel));
  if (q) {
    f.slabs = k == n ? q : arena_take(arena, a.rows * n, sizeof(double));
    f.last_slab = arena_take(arena, n, SLAB * sizeof(double));
  }
  return f;
}

static void factor_one_chain(const Factoring *f, double *r) {
  size_t n = f->a.columns;
  fold_chain(f, 0, f->a.rows, r);
  clear_top(f);
  for (size_t i = 0; i < f->k; i++) {
    double sign = r[i * n + i] < 0 ? -1 : 1;
    for (size_t j = 0; j < n; j++) r[i * n + j] = sign * r[i * n + j] + 0.0;  // Adding 0 turns −0 into 0.
    f->top[i * f->stride + i] = sign;
  }
  if (f->q) unfold_chain(f, 0, f->a.rows);
}

// The QR of A·diag(scales).
static void factor(Arena *arena, Matrix a, const double *scales, double *q, double *r) {
  Factoring f = prepare(arena, a, scales, q);
  size_t n = a.columns, length = SLAB * larger(CHAIN_SLABS, divide_up(4 * n, SLAB)), chains = a.rows / length;
  if (chains < 2) {
    factor_one_chain(&f, r);
    return;
  }
  // The last chain takes the remainder, so that every R is square.
  double *stack = arena_take(arena, chains * n * n, sizeof(double));
  double *stack_q = q ? arena_take(arena, chains * n * n, sizeof(double)) : NULL;
  for (size_t c = 0; c < chains; c++) {
    fold_chain(&f, c * length, c + 1 < chains ? (c + 1) * length : a.rows, stack + c * n * n);
  }
  factor(arena, (Matrix){stack, chains * n, n}, NULL, stack_q, r);
  // The Q of a stack of triangles is a stack of triangles.
  for (size_t c = chains; q && c-- > 0;) {
    clear_top(&f);
    for (size_t i = 0; i < n; i++) memcpy(f.top + i * f.stride, stack_q + (c * n + i) * n, n * sizeof(double));
    unfold_chain(&f, c * length, c + 1 < chains ? (c + 1) * length : a.rows);
  }
}

// Whether a column of this size can be factored as it is, with no overflow and no underflow that matters.
static bool is_moderate(double size) { return size >= 0x1p-100 && size <= 0x1p100; }

static bool has_moderate_columns(Arena *arena, Matrix r) {
  double *sizes = arena_zeros(arena, r.columns, sizeof(double));
  for (size_t i = 0; i < r.rows; i++) {
    for (size_t j = i; j < r.columns; j++) sizes[j] += fabs(r.data[i * r.columns + j]);
  }
  for (size_t j = 0; j < r.columns; j++) {
    if (!is_moderate(sizes[j])) return false;
  }
  return true;
}

// Nearly all data needs no scaling, and R tells us afterwards, for free. Only if it looks wrong do we measure A's
// columns and, unless they were merely zero, start again with each scaled by a power of two.
static void qr(Arena *arena, Matrix a, double *q, double *r) {
  size_t n = a.columns, k = smaller(a.rows, n);
  if (k == 0) return;
  size_t scratch_used = arena->scratch_used;
  factor(arena, a, NULL, q, r);
  arena->scratch_used = scratch_used;  // Its slabs are done with, and a small window's five would overflow the scratch.
  if (has_moderate_columns(arena, (Matrix){r, k, n})) return;

  double *scales = column_sizes(arena, a);
  bool needed = false;
  for (size_t j = 0; j < n; j++) {
    scales[j] = unit_scale(scales[j]);
    needed |= !is_moderate(scales[j]);
  }
  if (!needed) return;
  factor(arena, a, scales, q, r);
  for (size_t i = 0; i < k; i++) {
    for (size_t j = i; j < n; j++) r[i * n + j] /= scales[j];
  }
}
