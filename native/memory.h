// Memory for workspace. Large allocations are recycled, because the page faults of a fresh megabyte cost
// more than factoring it.
#pragma once

#include <setjmp.h>
#include <stddef.h>

#define CACHE_LINE 64

// All the workspace of a small matrix, for which calls to malloc would cost as much as the arithmetic.
#define SCRATCH_BYTES (192 * 1024)

// The workspace of one call, released all at once. Whoever makes an arena gives it SCRATCH_BYTES at `scratch`, aligned
// to a cache line, and sets `escape` with setjmp.
typedef struct {
  char *scratch;
  size_t scratch_used;
  struct Header *newest;
  const char *failure;
  jmp_buf escape;
} Arena;

// Aligned to a cache line. Never NULL: they abandon the call instead.
void *arena_take(Arena *arena, size_t count, size_t size);
void *arena_zeros(Arena *arena, size_t count, size_t size);

_Noreturn void arena_abandon(Arena *arena, const char *failure);
void arena_release(Arena *arena);
