import { EXACT_POWERS } from './scan-number'

const MAX_DECIMAL_BYTES = 128

/** The nearest double to a big-endian, two's-complement integer over 10^scale. NaN if it has no bytes, or too many. */
export function decimalIn(bytes: Buffer, scale: number, start = 0, end = bytes.length): number {
  if (end === start || end - start > MAX_DECIMAL_BYTES) return NaN
  let unscaled = (bytes[start] << 24) >> 24
  for (let at = start + 1; at < end; at++) unscaled = unscaled * 256 + bytes[at]
  // A quotient of two exact doubles is correctly rounded. So is the parsing of any other, from its digits.
  if (Math.abs(unscaled) < 2 ** 52 && scale in EXACT_POWERS) return unscaled / EXACT_POWERS[scale]
  const digits = BigInt.asIntN(8 * (end - start), BigInt(`0x${bytes.toString('hex', start, end)}`))
  return Number(`${digits}e${-scale}`)
}
