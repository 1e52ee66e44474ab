// Prints many doubles at once, each as its shortest decimal. The addon does so in less than half the engine's time.
import { allocateBytes, exchange } from '../../kernels/buffer-pool'
import { nativeHelpers } from '../../kernels/variants'

/** Stands for the next number in a template. JSON never holds this character as it is. */
export const SLOT = '\x01'
const LONGEST_NUMBER = 25
/** What the addon may touch beyond the end of the text. */
const SPARE_BYTES = 64

/** As `String`, but it keeps the sign of a zero. */
export function numberText(value: number): string {
  return Object.is(value, -0) ? '-0.0' : String(value)
}

/** A handle to the template's bytes, with the `numberText` of the next value in each slot. */
export function fillTemplate(template: string | Buffer, values: Float64Array, helpers = nativeHelpers()): Buffer {
  let next = 0
  if (!helpers.fillTemplate) return Buffer.from(String(template).replaceAll(SLOT, () => numberText(values[next++])))
  const bytes = typeof template === 'string' ? Buffer.from(template) : template
  const room = allocateBytes(bytes.length + LONGEST_NUMBER * values.length + SPARE_BYTES)
  return exchange(room, room.subarray(0, helpers.fillTemplate(bytes, values, room)))
}
