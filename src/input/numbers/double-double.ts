// Products with a power of ten to about 104 bits, which is enough to convert nearly every double from decimal.

/** Within these powers of ten, no part of such a product overflows or underflows. */
export const WIDEST_POWER = 250
/** The powers of ten that are doubles. */
export const EXACT_POWERS = Float64Array.from({ length: 23 }, (_, power) => Number(`1e${power}`))
const SPLITTER = 2 ** 27 + 1

/** Each power of ten as the sum of two doubles, at the place that `powerSlot` gives. */
export const powerHigh = new Float64Array(2 * WIDEST_POWER + 1)
export const powerLow = new Float64Array(2 * WIDEST_POWER + 1)

/** Works the power out when it is first needed. */
export function powerSlot(power: number): number {
  const slot = power + WIDEST_POWER
  if (powerHigh[slot] === 0) tabulate(power)
  return slot
}

/** Exactly a × b − product, where product is a × b rounded (Dekker). */
export function productError(a: number, b: number, product: number): number {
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
