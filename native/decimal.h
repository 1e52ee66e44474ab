// Doubles as the shortest decimals that read back the same, spelt as JavaScript spells them. The digits are chosen by
// Giulietti's Schubfach method.
#pragma once

#include <math.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <string.h>

// A number takes up to 25 bytes, and printing it may touch this many.
#define NUMBER_ROOM 64

#define LEAST_POWER (-292)
#define GREATEST_POWER 324
// Enough 64-bit limbs for 10^GREATEST_POWER, or its inverse, with 128 bits to spare.
#define LIMBS 20

__extension__ typedef unsigned __int128 wide;

// The leading 128 bits of each power of ten, rounded up.
static wide powers_of_ten[GREATEST_POWER - LEAST_POWER + 1];

static wide leading_bits(const uint64_t limbs[LIMBS]) {
  int top = LIMBS - 1;
  while (limbs[top] == 0) top--;
  int shift = __builtin_clzll(limbs[top]);
  wide rest = (wide)limbs[top - 2] << shift;
  bool is_inexact = (uint64_t)rest != 0;
  for (int i = 0; i < top - 2; i++) is_inexact |= limbs[i] != 0;
  return (((wide)limbs[top] << 64 | limbs[top - 1]) << shift | rest >> 64) + is_inexact;
}

static void tabulate_powers(void) {
  uint64_t rising[LIMBS] = {[2] = 1}, falling[LIMBS] = {[LIMBS - 1] = 1ull << 63};
  for (int power = 0; power <= GREATEST_POWER; power++) {
    powers_of_ten[power - LEAST_POWER] = leading_bits(rising);
    if (-power >= LEAST_POWER) powers_of_ten[-power - LEAST_POWER] = leading_bits(falling);
    wide carry = 0, remainder = 0;
    for (int low = 0, high = LIMBS - 1; low < LIMBS; low++, high--) {
      carry = (wide)rising[low] * 10 + (carry >> 64);
      rising[low] = (uint64_t)carry;
      remainder = remainder % 10 << 64 | falling[high];
      falling[high] = (uint64_t)(remainder / 10);
    }
  }
}

// The top 64 bits of the product, made odd if it has a fraction. That keeps its comparisons with even numbers exact.
static inline uint64_t times_power(wide power, uint64_t factor) {
  wide product = (power >> 64) * factor + ((wide)(uint64_t)power * factor >> 64);
  return (uint64_t)(product >> 64) | ((uint64_t)product > 1);
}

// digits × 10^exponent, with up to 17 digits.
typedef struct {
  uint64_t digits;
  int exponent;
} Decimal;

// `size` is finite and above zero.
static inline Decimal shortest_decimal(double size) {
  uint64_t bits;
  memcpy(&bits, &size, sizeof bits);
  int field = (int)(bits >> 52), twos = (field ? field : 1) - 1075;
  uint64_t fraction = bits & ((1ull << 52) - 1), whole = fraction | (uint64_t)(field > 0) << 52, odd = whole & 1;
  // Below a power of two, the gap to the next double is half as wide.
  bool is_lopsided = fraction == 0 && field > 1;
  // The constants are log₁₀ 2 and log₁₀ ¾ times 2²², and log₂ 10 times 2¹⁹.
  int exponent = (twos * 1262611 - (is_lopsided ? 524031 : 0)) >> 22;
  int shift = twos + ((-exponent * 1741647) >> 19) + 1;
  wide power = powers_of_ten[-exponent - LEAST_POWER];

  // In quarters of the last digit: the number, and the least and the most that read back as it.
  uint64_t exact = times_power(power, 4 * whole << shift);
  uint64_t least = times_power(power, (4 * whole - 2 + is_lopsided) << shift) + odd;
  uint64_t most = times_power(power, (4 * whole + 2) << shift) - odd;

  // That range holds at most one multiple of ten, and at least one of the two nearest integers.
  uint64_t below = exact / 4, tens = below / 10 * 10;
  bool lower_ten = least <= 4 * tens, upper_ten = 4 * tens + 40 <= most;
  bool lower = least <= 4 * below, upper = 4 * below + 4 <= most, is_nearer_upper = exact % 4 + (below & 1) > 2;
  uint64_t nearest = below + (upper & (!lower | is_nearer_upper));
  return (Decimal){lower_ten != upper_ten ? tens + 10u * upper_ten : nearest, exponent};
}

// The eight digits of a number below 10⁸, one to a byte, the first in the lowest.
static inline uint64_t eight_digits(uint64_t number) {
  uint64_t fours = number / 10000 | number % 10000 << 32;
  uint64_t hundreds = (fours * 10486 >> 20) & 0x7f0000007f, twos = hundreds | (fours - 100 * hundreds) << 16;
  uint64_t tens = (twos * 103 >> 10) & 0x000f000f000f000f;
  return tens | (twos - 10 * tens) << 8;
}

static inline char *print_word(char *at, const char *word) { return (char *)memcpy(at, word, strlen(word)) + strlen(word); }

static inline char *print_exponent(char *at, int exponent) {
  int size = exponent < 0 ? -exponent : exponent;
  at = print_word(at, exponent < 0 ? "e-" : "e+");
  if (size >= 100) *at++ = (char)('0' + size / 100);
  if (size >= 10) *at++ = (char)('0' + size / 10 % 10);
  *at++ = (char)('0' + size % 10);
  return at;
}

// Returns where the number ends. All 17 digits are printed, and the end falls before any zeros that are not needed.
static inline char *print_number(char *at, double value) {
  if (isnan(value)) return print_word(at, "NaN");
  *at = '-';
  at += signbit(value) != 0;
  if (value == 0) return signbit(value) ? print_word(at, "0.0") : print_word(at, "0");
  if (isinf(value)) return print_word(at, "Infinity");

  Decimal decimal = shortest_decimal(fabs(value));
  while (decimal.digits < 1000000000000000) decimal.digits *= 10, decimal.exponent--;
  bool is_short = decimal.digits < 10000000000000000;
  uint64_t digits = decimal.digits * (1 + 9u * is_short), upper = digits / 100000000;
  uint64_t middle = eight_digits(upper % 100000000), last = eight_digits(digits % 100000000);
  int count = last ? 17 - __builtin_clzll(last) / 8 : middle ? 9 - __builtin_clzll(middle) / 8 : 1;
  int point = 17 + decimal.exponent - is_short;

  bool is_fraction = point <= 0 && point > -6, is_scientific = point <= -6 || point > 21;
  const uint64_t zeros = 0x3030303030303030, words[] = {middle + zeros, last + zeros, zeros};
  if (is_fraction) at = (char *)memcpy(at, "0.000000", 8) + 2 - point;
  at[0] = (char)('0' + upper / 100000000);
  memcpy(at + 1, words, sizeof words);
  if (is_fraction) return at + count;
  int before = is_scientific ? 1 : point;
  if (count > before) {
    // The digits after the point are printed again, one place on.
    memcpy(at + before + 1, (const char *)words + before - 1, 2 * sizeof *words - (size_t)(before - 1));
    at[before] = '.';
  }
  at += count > before ? count + 1 : before;
  return is_scientific ? print_exponent(at, point - 1) : at;
}

// Copies a template, with the next value in place of each byte 1. Returns where the text ends, or NULL if the values or
// the room run out.
static char *fill_template(const char *from, size_t length, const double *values, size_t count, char *at, size_t room) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, tabulate_powers);
  const char *end = at + room;
  for (size_t i = 0, used = 0; i < length; i++) {
    if (end - at < NUMBER_ROOM) return NULL;
    if (from[i] != 1) *at++ = from[i];
    else if (used < count) at = print_number(at, values[used++]);
    else return NULL;
  }
  return at;
}
