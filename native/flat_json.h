// Takes apart many JSON records at once, if each is one object of plain values, as telemetry mostly is.
// src/input/formats/json/flat-records.ts reads the tokens, and leaves any other record to the general parser.
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

// A token is a key's text, and a value's text or one of these. A number is in the list of numbers at the token's place.
enum { JSON_NUMBER = -1, JSON_TRUE = -2, JSON_FALSE = -3, JSON_NULL = -4, NOT_FLAT = -5 };

#define TEXT_BITS 15
#define TEXT_SLOTS (1 << TEXT_BITS)
#define MOST_TEXTS (TEXT_SLOTS / 2)
#define MOST_PROBES 32
#define MOST_COPIED 8

// Many records that lie in the same bytes, and room for what is found in them.
typedef struct {
  const uint8_t *bytes;
  int32_t *spans, *tokens, *texts;
  double *numbers;
  size_t length, records, room;
} JsonRecords;

typedef struct {
  const uint8_t *bytes, *at, *end;
  int32_t *texts;  // The start and the length of each distinct one, with room for MOST_TEXTS.
  int32_t text_count;
  const uint8_t *last;  // The record before, its length, and how far each of its first commas ends from its start.
  size_t last_length, commas[MOST_COPIED];
  uint16_t slots[TEXT_SLOTS];  // One more than a text's number, by its hash.
} JsonScan;

// The next byte that is not white space, or -1.
static inline int json_next(JsonScan *scan) {
  while (scan->at < scan->end) {
    uint8_t byte = *scan->at++;
    if (byte > ' ' || !(byte == ' ' || byte == '\n' || byte == '\r' || byte == '\t')) return byte;
  }
  return -1;
}

// How many bytes two records begin with alike.
static inline size_t json_alike(const uint8_t *a, const uint8_t *b, size_t most) {
  size_t alike = 0;
  while (alike + 8 <= most && memcmp(a + alike, b + alike, 8) == 0) alike += 8;
  while (alike < most && a[alike] == b[alike]) alike++;
  return alike;
}

// From just past the opening quote. `guess` is the text that the record before had here, if it is not negative.
static inline int32_t json_text(JsonScan *scan, int32_t guess) {
  const uint8_t *start = scan->at, *at = start;
  if (guess >= 0) {
    size_t length = (size_t)scan->texts[2 * guess + 1] + 1;
    if (length <= (size_t)(scan->end - start) && json_alike(start, scan->bytes + scan->texts[2 * guess], length) == length) {
      scan->at += length;
      return guess;
    }
  }
  uint32_t hash = 0;
  for (; at < scan->end && *at != '"'; at++) {
    if (*at < ' ' || *at == '\\') return NOT_FLAT;
    hash = hash * 31 + *at;
  }
  if (at == scan->end) return NOT_FLAT;
  scan->at = at + 1;
  int32_t length = (int32_t)(at - start);
  for (uint32_t probe = 0, first = (hash * 0x9e3779b1u) >> (32 - TEXT_BITS); probe < MOST_PROBES; probe++) {
    uint16_t *slot = &scan->slots[(first + probe) % TEXT_SLOTS];
    if (*slot == 0) {
      if (scan->text_count == MOST_TEXTS) break;
      scan->texts[2 * scan->text_count] = (int32_t)(start - scan->bytes), scan->texts[2 * scan->text_count + 1] = length;
      *slot = (uint16_t)++scan->text_count;
    }
    const int32_t *text = scan->texts + 2 * (*slot - 1);
    if (text[1] == length && json_alike(start, scan->bytes + text[0], (size_t)length) == (size_t)length) return *slot - 1;
  }
  return NOT_FLAT;
}

static inline const uint8_t *json_digits(const uint8_t *at, const uint8_t *end, uint64_t *digits) {
  for (; at < end && (uint8_t)(*at - '0') < 10; at++) *digits = *digits * 10 + (uint64_t)(*at - '0');
  return at;
}

// An integer too long for a double may be a device's name, so it is left to the general parser.
static inline int32_t json_number(JsonScan *scan, double *number) {
  static const double powers[] = {1e0, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12, 1e13, 1e14, 1e15};
  const uint8_t *start = scan->at, *first = start + (*start == '-'), *end = scan->end;
  uint64_t digits = 0;
  const uint8_t *point = json_digits(first, end, &digits), *at = point;
  if (point == first || point - first > 15 || (*first == '0' && point > first + 1)) return NOT_FLAT;
  if (at < end && *at == '.' && (at = json_digits(point + 1, end, &digits)) == point + 1) return NOT_FLAT;
  ptrdiff_t places = at > point ? at - point - 1 : 0;
  bool is_exact = point - first + places <= 15;
  if (at < end && (*at | 32) == 'e') {
    const uint8_t *exponent = at + 1 + (at + 1 < end && (at[1] == '+' || at[1] == '-'));
    if ((at = json_digits(exponent, end, &digits)) == exponent) return NOT_FLAT;
    is_exact = false;
  }
  // strtod stops at the byte that ended the number, so there must be one. Two exact operands round once, and rightly.
  if (at == end) return NOT_FLAT;
  char *stop = (char *)(scan->at = at);
  *number = is_exact ? (first > start ? -1.0 : 1.0) * (double)digits / powers[places] : strtod((const char *)start, &stop);
  return stop == (const char *)at ? JSON_NUMBER : NOT_FLAT;
}

static inline bool json_word(JsonScan *scan, const char *word, size_t length) {
  if ((size_t)(scan->end - scan->at) < length || memcmp(scan->at, word, length) != 0) return false;
  scan->at += length;
  return true;
}

static inline int32_t json_value(JsonScan *scan, double *number) {
  int first = json_next(scan);
  if (first == '"') return json_text(scan, -1);
  if (first < 0) return NOT_FLAT;
  scan->at--;
  if (first <= '9') return json_number(scan, number);
  if (json_word(scan, "true", 4)) return JSON_TRUE;
  return json_word(scan, "false", 5) ? JSON_FALSE : json_word(scan, "null", 4) ? JSON_NULL : NOT_FLAT;
}

// Returns how many tokens it wrote, or NOT_FLAT. The `known` tokens before these are the last record's. Successive
// records mostly begin alike, with a time and a device, and the tokens of that part are copied.
static int32_t json_record(JsonScan *scan, int32_t *tokens, double *numbers, size_t room, int32_t known) {
  const uint8_t *start = scan->at;
  size_t length = (size_t)(scan->end - start);
  size_t alike = known > 0 ? json_alike(start, scan->last, length < scan->last_length ? length : scan->last_length) : 0;
  scan->last = start, scan->last_length = length;
  int32_t count = 0;
  for (; count + 1 < known && count < MOST_COPIED && (size_t)count < room && scan->commas[count] <= alike; count++) {
    memcpy(tokens + 2 * count, tokens + 2 * (count - known), 2 * sizeof(int32_t));
    numbers[count] = numbers[count - known];
    scan->at = start + scan->commas[count];
  }
  if (count == 0 && json_next(scan) != '{') return NOT_FLAT;
  while ((size_t)count < room) {
    int32_t *token = tokens + 2 * count;
    if (json_next(scan) != '"' || (token[0] = json_text(scan, count < known ? token[-2 * known] : -1)) < 0) break;
    if (json_next(scan) != ':') break;
    token[1] = json_value(scan, numbers + count);
    int after = token[1] == NOT_FLAT ? -1 : json_next(scan);
    if (count < MOST_COPIED) scan->commas[count] = (size_t)(scan->at - start);
    count++;
    if (after != ',') return after == '}' && json_next(scan) < 0 ? count : NOT_FLAT;
  }
  return NOT_FLAT;
}

// A bit for each of a record's tokens whose value is not that of the record before. All bits, unless their keys agree.
static int32_t json_changes(const int32_t *tokens, const double *numbers, int32_t count, int32_t known) {
  if (count != known || count < 1 || count > 30) return -1;
  int32_t changes = 0;
  for (int32_t i = 0; i < count; i++) {
    const int32_t *token = tokens + 2 * i, *before = token - 2 * count;
    if (token[0] != before[0]) return -1;
    changes |= (token[1] != before[1] || (token[1] == JSON_NUMBER && numbers[i] != numbers[i - count])) << i;
  }
  return changes;
}

// In place of each record's start and end go its count of tokens, or NOT_FLAT, and its changes.
static void json_records(const JsonRecords *all) {
  JsonScan scan = {.bytes = all->bytes, .texts = all->texts};
  int32_t known = 0;
  size_t used = 0;
  for (int32_t *span = all->spans; span < all->spans + 2 * all->records; span += 2, used += (size_t)known) {
    int32_t start = span[0], end = span[1];
    if (start < 0 || start > end || (size_t)end > all->length) start = end = 0;
    scan.at = scan.bytes + start, scan.end = scan.bytes + end;
    int32_t count = json_record(&scan, all->tokens + 2 * used, all->numbers + used, all->room - used, known);
    span[0] = count, span[1] = json_changes(all->tokens + 2 * used, all->numbers + used, count, known);
    known = count > 0 ? count : 0;
  }
}
