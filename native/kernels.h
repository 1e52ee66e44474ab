// What the addon asks of a kernel variant. src/kernels/kernels.ts gives the meaning of each operation.
#pragma once

#include <stdbool.h>

#include "memory.h"

// Dense and row-major, at any alignment.
typedef struct {
  const double *data;
  size_t rows, columns;
} Matrix;

enum { RANK, DRIFT, HAS_PREVIOUS, LEAST_VARIANCE, FIGURES };

// A small window of at least two rows, and room for all that is worked out of it. src/analysis/small-windows.ts has the layout.
typedef struct {
  Matrix a;
  bool centre, standardize, svd, wants_tall;
  double components;       // A count, a share below 1, or 0 for the default.
  const double *previous;  // The basis of the window before, which may be this one's own room.
  double *basis, *stats, *summary, *figures, *scale, *r, *sigma, *v, *tall;
} Window;

// Outputs are row-major, need not be initialized, and are written in full. With k = min(rows, columns):
typedef struct {
  const char *name;
  // q is rows×k, or NULL for R alone. r is k×columns.
  void (*qr)(Arena *arena, Matrix a, double *q, double *r);
  void (*multiply)(Arena *arena, Matrix a, Matrix b, double *product);
  void (*transpose_multiply)(Arena *arena, Matrix a, Matrix b, double *product);
  // Requires at least one row.
  void (*column_stats)(Arena *arena, Matrix a, double *mean, double *min, double *max);
  // u is rows×k and v is columns×k. Either u or both may be NULL. The signs of their columns are arbitrary.
  void (*svd)(Arena *arena, Matrix a, double *sigma, double *u, double *v);
  void (*analyze_window)(Arena *arena, Window window);
} Kernels;

// variant.c, compiled once for each. The first two exist on x86-64 only.
extern const Kernels avx512_kernels, avx2_kernels, portable_kernels;

static inline size_t smaller(size_t a, size_t b) { return a < b ? a : b; }
static inline size_t larger(size_t a, size_t b) { return a > b ? a : b; }
static inline size_t divide_up(size_t a, size_t b) { return (a + b - 1) / b; }
static inline size_t round_up(size_t a, size_t b) { return divide_up(a, b) * b; }
