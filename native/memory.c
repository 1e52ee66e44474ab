#include "memory.h"

#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// Below this many bytes, malloc recycles well enough.
#define POOLED_BYTES (64 * 1024)

// The most idle memory kept. The sanitizer build sets it to 0, which also leaves the scratch unused.
#ifndef POOL_LIMIT
#define POOL_LIMIT (32 * 1024 * 1024)
#endif

// Precedes each allocation, and links it into the pool or into an arena.
typedef struct Header {
  _Alignas(CACHE_LINE) struct Header *next;
  size_t bytes;
} Header;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static Header *idle;  // Newest first, as the likeliest to be in a cache.

static void free_all(Header *list) {
  while (list) {
    Header *next = list->next;
    free(list);
    list = next;
  }
}

static Header *reuse(size_t bytes) {
  pthread_mutex_lock(&lock);
  Header **link = &idle;
  while (*link && ((*link)->bytes < bytes || (*link)->bytes - bytes > bytes / 4)) link = &(*link)->next;
  Header *found = *link;
  if (found) *link = found->next;
  pthread_mutex_unlock(&lock);
  return found;
}

static void *pool_acquire(size_t bytes) {
  if (bytes > SIZE_MAX - sizeof(Header)) return NULL;
  Header *header = bytes < POOLED_BYTES ? NULL : reuse(bytes);
  if (header) return header + 1;
  void *fresh;
  if (posix_memalign(&fresh, CACHE_LINE, sizeof(Header) + bytes) != 0) return NULL;
  header = fresh;
  header->bytes = bytes;
  return header + 1;
}

static void pool_release(void *memory) {
  Header *header = (Header *)memory - 1;
  if (header->bytes < POOLED_BYTES || header->bytes > POOL_LIMIT / 4) {
    free(header);
    return;
  }
  pthread_mutex_lock(&lock);
  header->next = idle;
  idle = header;
  Header **link = &idle;
  for (size_t kept = 0; *link && (kept += (*link)->bytes) <= POOL_LIMIT;) link = &(*link)->next;
  Header *surplus = *link;
  *link = NULL;
  pthread_mutex_unlock(&lock);
  free_all(surplus);
}

void *arena_take(Arena *arena, size_t count, size_t size) {
  size_t bytes;
  if (__builtin_mul_overflow(count, size, &bytes)) bytes = SIZE_MAX;
  if (POOL_LIMIT > 0 && bytes <= SCRATCH_BYTES - arena->scratch_used) {
    char *start = arena->scratch + arena->scratch_used;
    arena->scratch_used += (bytes + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE;
    return start;
  }
  void *memory = pool_acquire(bytes);
  if (!memory) arena_abandon(arena, "Out of memory for a kernel's workspace");
  Header *header = (Header *)memory - 1;
  header->next = arena->newest;
  arena->newest = header;
  return memory;
}

void *arena_zeros(Arena *arena, size_t count, size_t size) {
  return memset(arena_take(arena, count, size), 0, count * size);
}

void arena_abandon(Arena *arena, const char *failure) {
  arena->failure = failure;
  longjmp(arena->escape, 1);
}

void arena_release(Arena *arena) {
  while (arena->newest) {
    Header *header = arena->newest;
    arena->newest = header->next;
    pool_release(header + 1);
  }
}
