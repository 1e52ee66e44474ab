// The SVD by one-sided Jacobi, which keeps small singular values accurate when the columns differ in scale.
//
// With its columns sorted by size, A = Q·R. Pairs of R's rows are rotated until all are orthogonal, and Q's columns
// turn with them. Then row i is σᵢ·vᵢᵀ, and column i is uᵢ.
#pragma once

#include <float.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>

#include "precondition.h"
#include "qr.h"

// With the largest entry scaled to 1, a row with a sum of squares below this is taken as zero.
#define NEGLIGIBLE_ROW 0x1p-900
#define MAX_SWEEPS 100

// This many vectors stay in the cache while all the later ones pass by.
#define GROUP 16

// With this many vectors, a sweep is long enough to share between two threads.
#define SHARED_FROM 192

// From this many vectors on, the preconditioner saves more sweeps than it costs.
#define PRECONDITIONED_FROM 32

typedef struct {
  double size;
  size_t index;
} Ranked;

typedef struct {
  Vectors x;      // Each is a row of R, and then a column of Q, if that is wanted.
  Ranked *order;  // The rows' sums of squares.
} Jacobi;

// Largest first, and equal ones by index. After a sweep or two they are nearly in order, which suits insertion.
static void sort_ranked(Ranked *all, size_t count) {
  for (size_t i = 1; i < count; i++) {
    Ranked next = all[i];
    size_t at = i;
    for (; at > 0 && (all[at - 1].size != next.size ? all[at - 1].size < next.size : all[at - 1].index > next.index); at--) {
      all[at] = all[at - 1];
    }
    all[at] = next;
  }
}

static double *vector_of(const Jacobi *jacobi, Ranked row) { return jacobi->x.data + row.index * jacobi->x.stride; }

// Written as small corrections, since a cosine that rounds to 1 would lengthen the vectors at every turn.
static void rotate(double *x, double *y, size_t length, vec sine, vec half_tangent) {
  for (size_t i = 0; i < length; i += LANES) {
    vec a = load(x + i), b = load(y + i);
    store(x + i, sub_product(a, sine, add_product(b, half_tangent, a)));
    store(y + i, add_product(b, sine, sub_product(a, half_tangent, b)));
  }
}

// Makes rows a[k] and b[−k] orthogonal, for each k below `count`. Returns the largest cosine of the angles that they had.
// An angle is a long chain of roots and quotients, so those of all the pairs are worked out side by side.
static double orthogonalize(const Jacobi *jacobi, Ranked *a, Ranked *b, size_t count) {
  double products[GROUP], tangents[GROUP], sines[GROUP], half_tangents[GROUP], worst = 0;
  Ranked *pairs[GROUP][2];
  size_t turning = 0;
  for (size_t k = 0; k < count; k++, a++, b--) {
    if (a->size < NEGLIGIBLE_ROW || b->size < NEGLIGIBLE_ROW) continue;
    products[turning] = dot(vector_of(jacobi, *a), vector_of(jacobi, *b), jacobi->x.length);
    double cosine = fabs(products[turning]) / (sqrt(a->size) * sqrt(b->size));
    worst = cosine > worst ? cosine : worst;
    pairs[turning][0] = a, pairs[turning][1] = b;
    turning += cosine > DBL_EPSILON;
  }
  for (size_t k = 0; k < turning; k++) {
    double cotangent2 = (pairs[k][1]->size - pairs[k][0]->size) / (2 * products[k]);  // Of twice the angle to turn by.
    double cosecant2 = fabs(cotangent2) > 0x1p30 ? cotangent2 : copysign(sqrt(1 + cotangent2 * cotangent2), cotangent2);
    tangents[k] = 1 / (cotangent2 + cosecant2);
    double secant = sqrt(1 + tangents[k] * tangents[k]);
    sines[k] = tangents[k] / secant, half_tangents[k] = tangents[k] / (1 + secant);
  }
  for (size_t k = 0; k < turning; k++) {
    a = pairs[k][0], b = pairs[k][1];
    double *x = vector_of(jacobi, *a), *y = vector_of(jacobi, *b), shift = tangents[k] * products[k];
    rotate(x, y, jacobi->x.full_length, splat(sines[k]), splat(half_tangents[k]));
    // A size that has lost digits to cancellation is measured again.
    a->size = shift > a->size / 2 ? dot(x, x, jacobi->x.length) : a->size - shift;
    b->size = -shift > b->size / 2 ? dot(y, y, jacobi->x.length) : b->size + shift;
  }
  return worst;
}

// A sweep is a pipeline: each group meets a vector once the group before has finished with it. So the turns that touch
// any one vector keep their order, and the bits do not depend on the threads.
typedef struct {
  const Jacobi *jacobi;
  atomic_size_t next_group;
  struct Progress {
    _Alignas(64) atomic_size_t passed;  // The group is done with every vector before this one.
  } *groups;
} Sweep;

typedef struct {
  Sweep *sweep;
  double worst;  // The largest cosine that this thread met.
} Share;

static void *turn_groups(void *argument) {
  Share *share = argument;
  Sweep *pass = share->sweep;
  const Jacobi *jacobi = pass->jacobi;
  double worst = 0;
  size_t count = jacobi->x.count;
  for (size_t group, first; (first = GROUP * (group = atomic_fetch_add(&pass->next_group, 1))) < count;) {
    // The pairs (i, j) with one sum share no row, so they can turn at once.
    size_t last = smaller(first + GROUP, count) - 1;
    for (size_t sum = 2 * first + 1; sum < last + count; sum++) {
      size_t j = smaller(sum - first, count - 1), i = sum - j, end = smaller(last + 1, (sum + 1) / 2);
      while (group > 0 && atomic_load_explicit(&pass->groups[group - 1].passed, memory_order_acquire) <= j) sched_yield();
      double cosine = i < end ? orthogonalize(jacobi, &jacobi->order[i], &jacobi->order[j], end - i) : 0;
      worst = cosine > worst ? cosine : worst;
      atomic_store_explicit(&pass->groups[group].passed, larger(sum + 1, last) - last, memory_order_release);
    }
  }
  share->worst = worst;
  return NULL;
}

// One sweep. Returns the largest cosine that it met.
static double turn_all_pairs(Sweep *pass) {
  size_t count = pass->jacobi->x.count;
  atomic_store(&pass->next_group, 0);
  for (size_t group = 0; group * GROUP < count; group++) atomic_store(&pass->groups[group].passed, 0);
  Share own = {pass, 0}, other = {pass, 0};
  pthread_t thread;
  bool is_shared = count >= SHARED_FROM && pthread_create(&thread, NULL, turn_groups, &other) == 0;
  turn_groups(&own);
  if (is_shared) pthread_join(thread, NULL);
  return fmax(own.worst, other.worst);
}

static void measure_and_sort(const Jacobi *jacobi) {
  for (size_t i = 0; i < jacobi->x.count; i++) {
    const double *x = vector_of(jacobi, jacobi->order[i]);
    double size = dot(x, x, jacobi->x.length);
    jacobi->order[i].size = size >= NEGLIGIBLE_ROW ? size : 0;
  }
  sort_ranked(jacobi->order, jacobi->x.count);
}

static void converge(Arena *arena, const Jacobi *jacobi) {
  double noise = 2 * sqrt((double)jacobi->x.length) * DBL_EPSILON;
  Sweep pass = {jacobi, 0, arena_take(arena, divide_up(jacobi->x.count, GROUP), sizeof(struct Progress))};
  measure_and_sort(jacobi);
  for (int sweeps = 0; sweeps < MAX_SWEEPS; sweeps++) {
    double worst = turn_all_pairs(&pass);
    measure_and_sort(jacobi);
    if (worst <= noise) return;
  }
  arena_abandon(arena, "The SVD did not converge");
}

static Ranked *rank_columns(Arena *arena, Matrix a) {
  const double *sizes = column_sizes(arena, a);
  Ranked *columns = arena_take(arena, a.columns, sizeof(Ranked));
  for (size_t j = 0; j < a.columns; j++) columns[j] = (Ranked){isnan(sizes[j]) ? 0 : sizes[j], j};
  sort_ranked(columns, a.columns);
  return columns;
}

// Factors A, scaled and with its columns in the given order. `q` is room for Q, or NULL.
static Jacobi start_jacobi(Arena *arena, Matrix a, const Ranked *columns, double scale, double *q) {
  size_t m = a.rows, n = a.columns, k = smaller(m, n), length = round_up(n, STEP);
  double *sorted = arena_take(arena, m * n, sizeof(double)), *r = arena_take(arena, k * n, sizeof(double));
  for (size_t i = 0; i < m; i++) {
    for (size_t j = 0; j < n; j++) sorted[i * n + j] = scale * a.data[i * n + columns[j].index];
  }
  qr(arena, (Matrix){sorted, m, n}, q, r);

  // An odd number of cache lines spreads a strip of columns over the cache's sets.
  size_t full_length = length + (q ? round_up(m, STEP) : 0), stride = full_length | 8;
  Vectors vectors = {arena_zeros(arena, k, stride * sizeof(double)), k, stride, length, full_length};
  Jacobi jacobi = {vectors, arena_take(arena, k, sizeof(Ranked))};
  for (size_t j = 0; j < k; j++) {
    double *x = vector_of(&jacobi, jacobi.order[j] = (Ranked){0, j});
    memcpy(x, r + j * n, n * sizeof(double));
    for (size_t i = 0; q && i < m; i++) x[length + i] = q[i * k + j];
  }
  return jacobi;
}

static void svd(Arena *arena, Matrix a, double *sigma, double *u, double *v) {
  size_t m = a.rows, n = a.columns, k = smaller(m, n);
  if (k == 0) return;
  const Ranked *columns = rank_columns(arena, a);
  double scale = unit_scale(columns[0].size);
  Jacobi jacobi = start_jacobi(arena, a, columns, scale, u);
  if (k >= PRECONDITIONED_FROM) precondition(arena, jacobi.x);
  converge(arena, &jacobi);
  for (size_t j = 0; j < k; j++) sigma[j] = sqrt(jacobi.order[j].size) / scale;
  if (!v) return;

  double *directions = arena_take(arena, n * k, sizeof(double));
  for (size_t j = 0; j < k; j++) {
    const double *x = vector_of(&jacobi, jacobi.order[j]);
    double norm = sqrt(jacobi.order[j].size);
    for (size_t i = 0; u && i < m; i++) u[i * k + j] = x[jacobi.x.length + i];
    for (size_t i = 0; i < n; i++) directions[columns[i].index * k + j] = norm > 0 ? x[i] / norm : 0;
  }
  // A QR keeps the directions that we have, and completes them where a singular value is zero.
  qr(arena, (Matrix){directions, n, k}, v, arena_take(arena, k * k, sizeof(double)));
}
