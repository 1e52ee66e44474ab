// The Node-API boundary. It trusts no type or length that JavaScript gives it. Exports:
//
//   variants, operations    their names; the variants are those that this CPU runs, fastest first
//   run(variant, operation, ...inputs, ...outputs)
//                           The first two are places in those lists. An input is its rows, columns and data, and an
//                           output is a Float64Array that overlaps no input. Small work is done before it returns,
//                           and for any other it returns a promise.
//   crc32c(bytes, before)   continues a checksum; only where the CPU has the instruction
//   fillTemplate(template, values, out)
//                           prints values into a template (see decimal.h), and returns the length; only on 64 bits
//   scanJson(bytes, spans, tokens, numbers, texts)
//                           takes apart the record in each span (see flat_json.h); for many it returns a promise
#define NAPI_VERSION 8
#include <math.h>
#include <node_api.h>
#include <stdlib.h>
#include <string.h>

#include "flat_json.h"
#include "kernels.h"
#ifdef __x86_64__
#include "crc32c.h"
#endif
#ifdef __SIZEOF_INT128__
#include "decimal.h"
#endif

// Up to about this many multiply-adds, handing a job to another thread takes longer than doing it.
#define INLINE_WORK 200000
#define INLINE_JSON_RECORDS 1024

// Keeps every product of two dimensions, and its size in bytes, far from overflow.
#define MAX_ENTRIES (sizeof(size_t) < 8 ? 0x1p27 : 0x1p32)

#define MAX_OUTPUTS 3
#define MAX_ARGUMENTS 9

typedef enum {
  QR, R_FACTOR, MULTIPLY, TRANSPOSE_MULTIPLY, COLUMN_STATS, SVD, RIGHT_SVD, SINGULAR_VALUES, WINDOWS, OPERATIONS
} Operation;

static const char *const operation_names[OPERATIONS] = {
    "qr", "rFactor", "multiply", "transposeMultiply", "columnStats", "svd", "rightSvd", "singularValues", "windows",
};

typedef struct {
  const Kernels *kernels;
  Operation operation;
  Matrix a, b;
  double *outputs[MAX_OUTPUTS];
  JsonRecords json;  // If it has bytes, the job is to scan them, and all above is unused.
  Arena arena;
  napi_ref held[MAX_ARGUMENTS];  // Keeps the arrays alive while another thread works.
  napi_deferred deferred;
  napi_async_work work;
} Job;

typedef struct {
  bool fits;  // Whether the inputs' shapes suit the operation.
  double work;
  uint32_t outputs;
  double entries[MAX_OUTPUTS];
} Plan;

// For WINDOWS, each row of the input describes one window, and the output has their numbers one after another.
enum { ROWS, COLUMNS, PREVIOUS, CENTRE, STANDARDIZE, WANTS_SVD, WANTS_TALL, COMPONENTS, HEAD_WIDTH };
#define MOST_WINDOW_SIDE 4096

// Returns where the next window begins.
static double *lay_out(Window *w, const double *head, double *numbers, double *at) {
  size_t m = (size_t)head[ROWS], n = (size_t)head[COLUMNS], k = smaller(m, n);
  *w = (Window){.centre = head[CENTRE] != 0, .standardize = head[STANDARDIZE] != 0, .svd = head[WANTS_SVD] != 0,
                .wants_tall = head[WANTS_TALL] != 0, .components = head[COMPONENTS],
                .previous = numbers + (size_t)head[PREVIOUS], .basis = at};
  w->a = (Matrix){at += 1 + n * n, m, n};
  w->stats = at += m * n, w->summary = at += 3 * n, w->figures = at += smaller(m, n + 1) * (n + 1);
  w->scale = at += FIGURES, w->r = at += n, w->sigma = at += k * n, w->v = at += k, w->tall = at += n * k;
  return at + m * k;
}

static Plan plan_windows(Matrix heads) {
  Plan plan = {heads.columns == HEAD_WIDTH, 0, 1, {0}};
  for (const double *head = heads.data; plan.fits && head < heads.data + heads.rows * HEAD_WIDTH; head += HEAD_WIDTH) {
    double m = floor(head[ROWS]), n = floor(head[COLUMNS]), k = fmin(m, n), basis = 1 + n * n;
    plan.entries[0] += basis + m * n + 3 * n + fmin(m, n + 1) * (n + 1) + FIGURES + n + 2 * k * n + k + m * k;
    plan.work += 40 * (m + 8) * (n + 8) * k;
    plan.fits = m >= 2 && m <= MOST_WINDOW_SIDE && n >= 1 && n <= MOST_WINDOW_SIDE && head[PREVIOUS] >= 0 &&
                head[PREVIOUS] + basis <= plan.entries[0];
  }
  return plan;
}

static void analyze_windows(Job *job) {
  double *numbers = job->outputs[0], *at = numbers;
  for (size_t i = 0; i < job->a.rows; i++) {
    Window window;
    at = lay_out(&window, job->a.data + i * HEAD_WIDTH, numbers, at);
    job->kernels->analyze_window(&job->arena, window);
    arena_release(&job->arena);
    job->arena.scratch_used = 0;
  }
}

static Plan plan_of(const Job *job) {
  double m = (double)job->a.rows, n = (double)job->a.columns, k = fmin(m, n), p = (double)job->b.columns;
  double size = (m + 8) * (n + 8);  // Small dimensions cost more than their share.
  switch (job->operation) {
    case QR: return (Plan){true, 2 * size * k, 2, {m * k, k * n}};
    case R_FACTOR: return (Plan){true, size * k, 1, {k * n}};
    case MULTIPLY: return (Plan){job->a.columns == job->b.rows, size * (p + 8), 1, {m * p}};
    case TRANSPOSE_MULTIPLY: return (Plan){job->a.rows == job->b.rows, size * (p + 8), 1, {n * p}};
    case COLUMN_STATS: return (Plan){m > 0, 8 * size, 3, {n, n, n}};
    case SVD: return (Plan){true, 40 * size * k, 3, {k, m * k, n * k}};
    case RIGHT_SVD: return (Plan){true, 25 * size * k, 2, {k, n * k}};
    case WINDOWS: return plan_windows(job->a);
    default: return (Plan){true, 20 * size * k, 1, {k}};
  }
}

static void compute(Job *job) {
  const Kernels *kernels = job->kernels;
  Arena *arena = &job->arena;
  double **out = job->outputs;
  switch (job->operation) {
    case QR: kernels->qr(arena, job->a, out[0], out[1]); break;
    case R_FACTOR: kernels->qr(arena, job->a, NULL, out[0]); break;
    case MULTIPLY: kernels->multiply(arena, job->a, job->b, out[0]); break;
    case TRANSPOSE_MULTIPLY: kernels->transpose_multiply(arena, job->a, job->b, out[0]); break;
    case COLUMN_STATS: kernels->column_stats(arena, job->a, out[0], out[1], out[2]); break;
    case SVD: kernels->svd(arena, job->a, out[0], out[1], out[2]); break;
    case RIGHT_SVD: kernels->svd(arena, job->a, out[0], NULL, out[1]); break;
    case WINDOWS: analyze_windows(job); break;
    default: kernels->svd(arena, job->a, out[0], NULL, NULL);
  }
}

// May run on any thread, so it touches no JavaScript value.
static void execute(napi_env env, void *data) {
  (void)env;
  Job *job = data;
  _Alignas(CACHE_LINE) char scratch[SCRATCH_BYTES];
  job->arena.scratch = scratch;
  if (job->json.bytes) json_records(&job->json);
  else if (setjmp(job->arena.escape) == 0) compute(job);
  arena_release(&job->arena);
  job->arena.scratch = NULL;
}

static void discard(napi_env env, Job *job) {
  for (size_t i = 0; i < MAX_ARGUMENTS; i++) {
    if (job->held[i]) napi_delete_reference(env, job->held[i]);
  }
  if (job->work) napi_delete_async_work(env, job->work);
  free(job);
}

static void settle(napi_env env, napi_status status, void *data) {
  Job *job = data;
  const char *failure = status == napi_ok ? job->arena.failure : "The kernel could not be run";
  napi_value outcome, message;
  if (!failure) {
    if (napi_get_undefined(env, &outcome) == napi_ok) napi_resolve_deferred(env, job->deferred, outcome);
  } else if (napi_create_string_utf8(env, failure, NAPI_AUTO_LENGTH, &message) == napi_ok &&
             napi_create_error(env, NULL, message, &outcome) == napi_ok) {
    napi_reject_deferred(env, job->deferred, outcome);
  }
  discard(env, job);
}

// The variants that this CPU runs, ending with NULL.
static const Kernels *const *usable_variants(void) {
#ifdef __x86_64__
  static const Kernels *const all[] = {&avx512_kernels, &avx2_kernels, &portable_kernels, NULL};
  __builtin_cpu_init();
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return all + 2;
  return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? all : all + 1;
#else
  static const Kernels *const all[] = {&portable_kernels, NULL};
  return all;
#endif
}

static bool read_whole(napi_env env, napi_value value, double limit, size_t *whole) {
  double number;
  if (napi_get_value_double(env, value, &number) != napi_ok) return false;
  if (!(number >= 0 && number < limit && number == floor(number))) return false;
  *whole = (size_t)number;
  return true;
}

// NULL unless `value` is a typed array of this type.
static void *read_array(napi_env env, napi_value value, napi_typedarray_type wanted, size_t *length) {
  static double nothing;
  napi_typedarray_type type;
  void *start;
  if (napi_get_typedarray_info(env, value, &type, length, &start, NULL, NULL) != napi_ok || type != wanted) return NULL;
  return *length > 0 ? start : &nothing;
}

// NULL unless `value` is a Float64Array of exactly this many entries.
static double *read_doubles(napi_env env, napi_value value, double entries) {
  size_t length;
  double *start = read_array(env, value, napi_float64_array, &length);
  return start && (double)length == entries && entries < MAX_ENTRIES ? start : NULL;
}

static bool read_matrix(napi_env env, const napi_value args[3], Matrix *a) {
  return read_whole(env, args[0], MAX_ENTRIES, &a->rows) && read_whole(env, args[1], MAX_ENTRIES, &a->columns) &&
         (a->data = read_doubles(env, args[2], (double)a->rows * (double)a->columns)) != NULL;
}

// Returns what is wrong with the arguments, or NULL.
static const char *read_arguments(napi_env env, const napi_value args[MAX_ARGUMENTS], Job *job) {
  const Kernels *const *variants = usable_variants();
  size_t count = 0, variant, operation;
  while (variants[count]) count++;
  if (!read_whole(env, args[0], (double)count, &variant)) return "No such kernel variant runs on this CPU";
  if (!read_whole(env, args[1], OPERATIONS, &operation)) return "No such kernel operation";
  job->kernels = variants[variant];
  job->operation = (Operation)operation;

  bool has_b = operation == MULTIPLY || operation == TRANSPOSE_MULTIPLY;
  if (!read_matrix(env, args + 2, &job->a) || (has_b && !read_matrix(env, args + 5, &job->b))) {
    return "A matrix needs whole numbers of rows and columns, and a Float64Array of that many entries";
  }
  Plan plan = plan_of(job);
  if (!plan.fits) return "The shapes of the matrices do not suit the operation";
  for (uint32_t i = 0; i < plan.outputs; i++) {
    job->outputs[i] = read_doubles(env, args[(has_b ? 8 : 5) + i], plan.entries[i]);
    if (!job->outputs[i]) return "Each output needs a Float64Array of its exact size";
  }
  return NULL;
}

static napi_value start_on_thread(napi_env env, const Job *wanted, const napi_value args[MAX_ARGUMENTS]) {
  napi_value promise, name;
  Job *job = malloc(sizeof(Job));
  if (job) *job = *wanted;
  if (!job || napi_create_promise(env, &job->deferred, &promise) != napi_ok) {
    free(job);
    napi_throw_error(env, NULL, "Out of memory for a kernel call");
    return NULL;
  }
  napi_status status = napi_create_string_utf8(env, "tsqr-kernel", NAPI_AUTO_LENGTH, &name);
  for (size_t i = 0; status == napi_ok && i < MAX_ARGUMENTS; i++) {
    bool is_array = false;
    status = napi_is_typedarray(env, args[i], &is_array);
    if (is_array) status = napi_create_reference(env, args[i], 1, &job->held[i]);
  }
  if (status == napi_ok) status = napi_create_async_work(env, NULL, name, execute, settle, job, &job->work);
  if (status == napi_ok) status = napi_queue_async_work(env, job->work);
  if (status != napi_ok) settle(env, status, job);
  return promise;
}

static napi_value run(napi_env env, napi_callback_info info) {
  size_t count = MAX_ARGUMENTS;
  napi_value args[MAX_ARGUMENTS];
  if (napi_get_cb_info(env, info, &count, args, NULL, NULL) != napi_ok) return NULL;
  Job job = {0};
  const char *mistake = read_arguments(env, args, &job);
  if (mistake) napi_throw_type_error(env, NULL, mistake);
  else if (plan_of(&job).work > INLINE_WORK) return start_on_thread(env, &job, args);
  else execute(env, &job);
  if (job.arena.failure) napi_throw_error(env, NULL, job.arena.failure);
  return NULL;
}

#ifdef __x86_64__
static napi_value checksum(napi_env env, napi_callback_info info) {
  size_t count = 2, length;
  napi_value args[2], result;
  uint32_t before;
  if (napi_get_cb_info(env, info, &count, args, NULL, NULL) != napi_ok) return NULL;
  const uint8_t *bytes = read_array(env, args[0], napi_uint8_array, &length);
  if (!bytes || napi_get_value_uint32(env, args[1], &before) != napi_ok) {
    napi_throw_type_error(env, NULL, "A checksum needs a Uint8Array and a number");
    return NULL;
  }
  return napi_create_uint32(env, crc32c(bytes, length, before), &result) == napi_ok ? result : NULL;
}
#endif

#ifdef __SIZEOF_INT128__
static napi_value fill(napi_env env, napi_callback_info info) {
  size_t count = 3, length, entries, room;
  napi_value args[3], result;
  if (napi_get_cb_info(env, info, &count, args, NULL, NULL) != napi_ok) return NULL;
  const char *template = read_array(env, args[0], napi_uint8_array, &length);
  const double *values = read_array(env, args[1], napi_float64_array, &entries);
  char *out = read_array(env, args[2], napi_uint8_array, &room);
  char *end = template && values && out ? fill_template(template, length, values, entries, out, room) : NULL;
  if (end) return napi_create_int64(env, end - out, &result) == napi_ok ? result : NULL;
  napi_throw_type_error(env, NULL, "A template needs a Uint8Array, a Float64Array that fills it, and room for the text");
  return NULL;
}
#endif

static napi_value scan_json(napi_env env, napi_callback_info info) {
  size_t count = MAX_ARGUMENTS, span_entries, token_entries, text_entries;
  napi_value args[MAX_ARGUMENTS];
  if (napi_get_cb_info(env, info, &count, args, NULL, NULL) != napi_ok) return NULL;
  Job job = {0};
  JsonRecords *json = &job.json;
  json->bytes = read_array(env, args[0], napi_uint8_array, &json->length);
  json->spans = read_array(env, args[1], napi_int32_array, &span_entries);
  json->tokens = read_array(env, args[2], napi_int32_array, &token_entries);
  json->numbers = read_array(env, args[3], napi_float64_array, &json->room);
  json->texts = read_array(env, args[4], napi_int32_array, &text_entries);
  if (!json->bytes || !json->spans || !json->tokens || !json->numbers || !json->texts ||
      token_entries < 2 * json->room || text_entries < 2 * MOST_TEXTS) {
    napi_throw_type_error(env, NULL, "A scan needs a Uint8Array, spans, and room for its tokens, numbers and texts");
    return NULL;
  }
  json->records = span_entries / 2;
  if (json->records > INLINE_JSON_RECORDS) return start_on_thread(env, &job, args);
  execute(env, &job);
  return NULL;
}

static bool export_function(napi_env env, napi_value exports, const char *name, napi_callback function) {
  napi_value value;
  return napi_create_function(env, name, NAPI_AUTO_LENGTH, function, NULL, &value) == napi_ok &&
         napi_set_named_property(env, exports, name, value) == napi_ok;
}

static bool export_names(napi_env env, napi_value exports, const char *key, const char *const *names, uint32_t count) {
  napi_value list, name;
  if (napi_create_array(env, &list) != napi_ok) return false;
  for (uint32_t i = 0; i < count; i++) {
    if (napi_create_string_utf8(env, names[i], NAPI_AUTO_LENGTH, &name) != napi_ok) return false;
    if (napi_set_element(env, list, i, name) != napi_ok) return false;
  }
  return napi_set_named_property(env, exports, key, list) == napi_ok;
}

NAPI_MODULE_INIT() {
  const char *variants[3];
  uint32_t count = 0;
  for (const Kernels *const *variant = usable_variants(); *variant; variant++) variants[count++] = (*variant)->name;
  if (!export_names(env, exports, "variants", variants, count)) return NULL;
  if (!export_names(env, exports, "operations", operation_names, OPERATIONS)) return NULL;
#ifdef __x86_64__
  if (__builtin_cpu_supports("sse4.2") && !export_function(env, exports, "crc32c", checksum)) return NULL;
#endif
#ifdef __SIZEOF_INT128__
  if (!export_function(env, exports, "fillTemplate", fill)) return NULL;
#endif
  if (!export_function(env, exports, "scanJson", scan_json)) return NULL;
  return export_function(env, exports, "run", run) ? exports : NULL;
}
