// Products with a power of ten are taken to about 104 bits, which is enough to convert nearly every double from decimal.
const [PLUS, MINUS, ZERO, LOWER_E] = [43, 45, 48, 101]

/** Below this, one more digit still gives an exact integer. */
const EXACT_HEAD = 9e14
const MOST_TAIL_DIGITS = 15
/** Generous: the product's true relative error is below 2⁻¹⁰². */
const PRODUCT_ERROR = 2 ** -96
/** Within these powers of ten, no part of such a product overflows or underflows. */
const WIDEST_POWER = 250
/** The powers of ten that are doubles. */
export const EXACT_POWERS = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`))
const SPLITTER = 2 ** 27 + 1

/** Each power of ten as the sum of two doubles, from the least on. It is worked out when it is first needed. */
const powerHigh = new Float64Array(2 * WIDEST_POWER + 1)
const powerLow = new Float64Array(2 * WIDEST_POWER + 1)

/**
 * Reads a plain decimal such as -12.5e3 at `at`, and stores the nearest double in `out[index]`, making no string.
 * `mark` is the byte of the decimal mark. Some byte that is no part of a number must follow it.
 * @returns where the number ends; or -1 if there is none, or it is one of the rare ones to leave to `Number`.
 */
export function scanNumber(bytes: Uint8Array, at: number, mark: number, out: Float64Array, index: number): number {
  // Signs come at random, so a branch on them would be mispredicted half the time.
  const minus = Number(bytes[at] === MINUS)
  const sign = 1 - 2 * minus
  const start = at + (minus | Number(bytes[at] === PLUS))
  // Most numbers are short enough for integer arithmetic, in a function small enough to be inlined.
  let whole = 0
  let fraction = 0
  let places = 0
  let digit = bytes[(at = start)] - ZERO
  for (; digit >>> 0 < 10; digit = bytes[++at] - ZERO) whole = (Math.imul(whole, 10) + digit) | 0
  const wholeDigits = at - start
  if (digit === mark - ZERO) {
    digit = bytes[++at] - ZERO
    for (; digit >>> 0 < 10 && places < 9; digit = bytes[++at] - ZERO, places++)
      fraction = (Math.imul(fraction, 10) + digit) | 0
  }
  const digits = wholeDigits + places
  if (digits === 0) return -1
  // The integers have overflowed.
  if (wholeDigits > 9 || digits > 15) return scanRest(bytes, start, mark, 0, -1, sign, out, index)
  const head = whole * EXACT_POWERS[places] + fraction
  if (digit >>> 0 < 10 || (bytes[at] | 32) === LOWER_E) return scanRest(bytes, at, mark, head, places, sign, out, index)
  out[index] = (sign * head) / EXACT_POWERS[places]
  return at
}

/**
 * Goes on where a number has more digits or an exponent. Its first digits are `head`, `places` of them after the mark;
 * that is -1 if the mark is yet to come.
 */
function scanRest(
  bytes: Uint8Array,
  at: number,
  mark: number,
  head: number,
  places: number,
  sign: number,
  out: Float64Array,
  index: number,
): number {
  const start = at
  let digit = bytes[at] - ZERO
  let first = 0
  for (; digit >>> 0 < 10 && at - start < 9; digit = bytes[++at] - ZERO) first = (Math.imul(first, 10) + digit) | 0
  // The digits are head × 10^tailDigits + tail, each part exact.
  let tail = first
  let tailDigits = at - start
  if (places >= 0) places += tailDigits
  for (; digit >>> 0 < 10 || (places < 0 && digit === mark - ZERO); digit = bytes[++at] - ZERO) {
    if (places >= 0 || digit === mark - ZERO) places++
    if (digit === mark - ZERO) continue
    if (tailDigits < MOST_TAIL_DIGITS) tailDigits++
    else if (head >= EXACT_HEAD) return -1
    else {
      head = head * 10 + Math.floor(tail / 1e14)
      tail %= 1e14
    }
    tail = tail * 10 + digit
  }
  let power = places > 0 ? -places : 0

  if ((bytes[at] | 32) === LOWER_E) {
    // JSON does not allow 1.e5, and it is rare elsewhere.
    if (bytes[at - 1] === mark) return -1
    const negative = bytes[++at] === MINUS
    if (negative || bytes[at] === PLUS) at++
    const from = at
    let exponent = 0
    for (digit = bytes[at] - ZERO; digit >>> 0 < 10; digit = bytes[++at] - ZERO) exponent = (exponent * 10 + digit) | 0
    if (at === from || at > from + 4) return -1
    power += negative ? -exponent : exponent
  }
  if (power < -WIDEST_POWER || power > WIDEST_POWER) return -1

  const shifted = head * EXACT_POWERS[tailDigits]
  const high = shifted + tail
  if (high < 1e15 && power >= -22 && power <= 22) {
    // Both operands are exact, so the one rounding is the right one (Clinger).
    out[index] = sign * (power < 0 ? high / EXACT_POWERS[-power] : high * EXACT_POWERS[power])
    return at
  }
  const low = productError(head, EXACT_POWERS[tailDigits], shifted) + (tail - (high - shifted))
  const slot = power + WIDEST_POWER
  if (powerHigh[slot] === 0) tabulate(power)
  const product = high * powerHigh[slot]
  const rest = productError(high, powerHigh[slot], product) + (high * powerLow[slot] + low * powerHigh[slot])
  // If both ends of the error bound round to one double, the true value does too.
  const size = product + (rest + product * PRODUCT_ERROR)
  if (size !== product + (rest - product * PRODUCT_ERROR)) return -1
  out[index] = sign * size
  return at
}

/** Exactly a × b − product, where product is a × b rounded (Dekker). */
function productError(a: number, b: number, product: number): number {
  const aHigh = a * SPLITTER - (a * SPLITTER - a)
  const bHigh = b * SPLITTER - (b * SPLITTER - b)
  const aLow = a - aHigh
  const bLow = b - bHigh
  return aHigh * bHigh - product + aHigh * bLow + aLow * bHigh + aLow * bLow
}

function tabulate(power: number): void {
  const exact = 10n ** BigInt(Math.abs(power))
  // A negative power becomes an integer of about 130 bits, over a power of two.
  const shift = power < 0 ? exact.toString(2).length + 130 : 0
  const scaled = power < 0 ? (1n << BigInt(shift)) / exact : exact
  const scale = Number(1n << BigInt(shift))
  powerHigh[power + WIDEST_POWER] = Number(scaled) / scale
  powerLow[power + WIDEST_POWER] = Number(scaled - BigInt(Number(scaled))) / scale
}
