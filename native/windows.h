// Many small windows in one call: each one's Q, R, SVD, drift and centred summary. src/analysis/analyze.ts is the plain
// statement of what is worked out here. The entries must be moderate, so that their squares are safe.
#pragma once

#include "products.h"
#include "svd.h"

#define ROUNDING_NOISE (4 * DBL_EPSILON)
#define DEFAULT_SHARE 0.8

static double *take_doubles(Arena *arena, size_t count) { return arena_take(arena, count, sizeof(double)); }

static double column_norm(Matrix a, size_t j) {
  double squares = 0;
  for (size_t i = 0; i < a.rows; i++) squares += a.data[i * a.columns + j] * a.data[i * a.columns + j];
  return sqrt(squares);
}

// No unit combination of the standardized columns that could count as collinear has less variance than this.
static double least_variance(Arena *arena, Matrix centred, const bool *stuck) {
  size_t k = centred.rows, n = centred.columns, judged = 0;
  double *unit = take_doubles(arena, n * k), *x = take_doubles(arena, n), least = 1;
  for (size_t j = 0; j < n; j++) {
    double gain = stuck[j] ? 0 : 1 / column_norm(centred, j), *own = unit + j * k;
    judged += !stuck[j];
    for (size_t i = 0; i < k; i++) own[i] = centred.data[i * n + j] * gain;
    for (size_t other = 0; other < j; other++) {
      double correlation = 0;
      for (size_t i = 0; i < smaller(k, other + 1); i++) correlation += own[i] * unit[other * k + i];
      least = 1 - fabs(correlation) < least ? 1 - fabs(correlation) : least;
    }
  }
  if (k < n) return k < judged ? least : 0;
  // The inverse's sum of squares bounds the least singular value. Any column in a stuck one's place can only lower that.
  double squares = 0;
  for (size_t j = 0; j < n; j++) {
    for (size_t i = 0; i <= j; i++) x[i] = i == j;
    for (size_t i = j + 1; i-- > 0;) {
      if (!stuck[i]) x[i] /= unit[i * k + i];
      for (size_t above = 0; above < i; above++) x[above] -= x[i] * unit[i * k + above];
      squares += x[i] * x[i];
    }
  }
  return squares < INFINITY ? fmin(least, 1 / squares) : 0;
}

// Flips pairs of singular vectors, so that the largest entry of each column of V is positive.
static void fix_signs(double *u, double *v, size_t n, size_t k) {
  for (size_t j = 0; j < k; j++) {
    double largest = 0;
    for (size_t i = 0; i < n; i++) largest = fabs(v[i * k + j]) > fabs(largest) ? v[i * k + j] : largest;
    for (size_t i = 0; largest < 0 && i < n; i++) v[i * k + j] = 0 - v[i * k + j];
    for (size_t i = 0; largest < 0 && u && i < k; i++) u[i * k + j] = 0 - u[i * k + j];
  }
}

static size_t count_for_share(const double *sigma, size_t rank, double share) {
  double total = 0, held = 0;
  for (size_t j = 0; j < rank; j++) total += (sigma[j] / sigma[0]) * (sigma[j] / sigma[0]);
  for (size_t j = 0; j < rank; j++) {
    if ((held += (sigma[j] / sigma[0]) * (sigma[j] / sigma[0]) / total) >= share) return j + 1;
  }
  return rank;
}

static double gap_below(const double *sigma, size_t rank, size_t count) {
  return sigma[count - 1] - (count < rank ? sigma[count] : 0);
}

static size_t leading_count(const double *sigma, size_t rank, size_t dimensions, double components, size_t before) {
  if (components > 0) return components < 1 ? count_for_share(sigma, rank, components) : (size_t)fmin(components, (double)rank);
  size_t most = larger(1, smaller(rank, larger(dimensions, 1) - 1));
  size_t best = smaller(count_for_share(sigma, rank, DEFAULT_SHARE), most);
  for (size_t count = best + 1; count <= most; count++) {
    if (gap_below(sigma, rank, count) > gap_below(sigma, rank, best)) best = count;
  }
  return before > 0 && before <= most && gap_below(sigma, rank, before) >= gap_below(sigma, rank, best) / 2 ? before : best;
}

static void copy_leading(Matrix v, size_t count, double *to) {
  for (size_t i = 0; i < v.rows; i++) memcpy(to + i * count, v.data + i * v.columns, count * sizeof(double));
}

static double drift_angle(Arena *arena, Matrix previous, Matrix v, size_t rank) {
  size_t n = v.rows, p = previous.columns, count = smaller(p, rank);
  double *outside = take_doubles(arena, n * count), *inside = take_doubles(arena, n * count);
  double *overlap = take_doubles(arena, p * count), *values = take_doubles(arena, count);
  copy_leading(v, count, outside);
  transpose_multiply(arena, previous, (Matrix){outside, n, count}, overlap);
  multiply(arena, previous, (Matrix){overlap, p, count}, inside);
  for (size_t cell = 0; cell < n * count; cell++) outside[cell] -= inside[cell];
  double sine = 0;
  for (size_t j = 0; j < count; j++) sine = fmax(sine, column_norm((Matrix){outside, n, count}, j));
  if (sine < M_SQRT1_2 && count > 1) svd(arena, (Matrix){outside, n, count}, values, NULL, NULL), sine = values[0];
  if (sine < M_SQRT1_2) return asin(sine);
  svd(arena, (Matrix){overlap, p, count}, values, NULL, NULL);
  return acos(values[count - 1]);
}

static void analyze_window(Arena *arena, Window w) {
  size_t m = w.a.rows, n = w.a.columns, height = smaller(m, n + 1), k = w.centre ? height - 1 : smaller(m, n);
  double *mean = w.stats, *min = mean + n, *max = min + n;
  column_stats(arena, w.a, mean, min, max);
  double *shifted = take_doubles(arena, m * (n + 1)), *q = w.wants_tall ? take_doubles(arena, m * height) : NULL;
  for (size_t i = 0; i < m; i++) {
    shifted[i * (n + 1)] = 1;
    for (size_t j = 0; j < n; j++) shifted[i * (n + 1) + 1 + j] = w.a.data[i * n + j] - mean[j];
  }
  qr(arena, (Matrix){shifted, m, n + 1}, w.centre ? q : NULL, w.summary);

  bool *stuck = arena_take(arena, n, sizeof(bool)), has_offset = false;
  size_t dimensions = n;
  Matrix centred = {shifted, height - 1, n};
  for (size_t j = 0; j < n; j++) {
    dimensions -= stuck[j] = max[j] - min[j] <= ROUNDING_NOISE * fabs(max[j]);
    has_offset |= stuck[j] && mean[j] != 0 && !w.centre;
    for (size_t i = 1; i < height; i++) shifted[(i - 1) * n + j] = stuck[j] ? 0 : w.summary[i * (n + 1) + 1 + j];
    double deviation = w.standardize ? column_norm(centred, j) / sqrt((double)m - 1) : 0;
    w.scale[j] = deviation > 0 ? deviation : 1;
  }
  w.figures[LEAST_VARIANCE] = least_variance(arena, centred, stuck);

  double *u = w.wants_tall && w.svd ? take_doubles(arena, k * k) : NULL, *tall = u ? take_doubles(arena, m * k) : w.tall;
  if (!w.centre) qr(arena, w.a, q ? tall : NULL, w.r);
  for (size_t cell = 0; w.centre && cell < k * n; cell++) w.r[cell] = shifted[cell] / w.scale[cell % n];
  if (w.centre && q) copy_leading((Matrix){q + 1, m, height}, k, tall);
  svd(arena, (Matrix){w.r, k, n}, w.sigma, u, w.v);
  fix_signs(u, w.v, n, k);
  if (u) multiply(arena, (Matrix){tall, m, k}, (Matrix){u, k, k}, w.tall);

  size_t rank = 0, before = w.previous[0] >= 1 && w.previous[0] <= (double)n ? (size_t)w.previous[0] : 0;
  while (rank < k && w.sigma[rank] > (double)larger(m, n) * DBL_EPSILON * w.sigma[0]) rank++;
  Matrix v = {w.v, n, k};
  w.figures[RANK] = (double)rank;
  w.figures[HAS_PREVIOUS] = before > 0;
  w.figures[DRIFT] = before > 0 && rank > 0 ? drift_angle(arena, (Matrix){w.previous + 1, n, before}, v, rank) : NAN;
  size_t leading = rank > 0 ? leading_count(w.sigma, rank, dimensions + has_offset, w.components, before) : 0;
  w.basis[0] = (double)leading;
  copy_leading(v, leading, w.basis + 1);
}
