import { allocateDoubles, release } from '../../kernels/buffer-pool'
import { SLOT, fillTemplate } from './template'

/** The text of `JSON.stringify`, made faster for a plain object whose bulk is vectors and matrices. */
export function jsonText(object: object): string {
  const vectors: number[][] = []
  let template = ''
  for (const key in object) {
    const value = object[key as keyof object] as unknown
    if (value !== undefined) template += `${template && ','}${JSON.stringify(key)}:${templateOf(value, vectors)}`
  }
  const numbers = joined(vectors)
  const bytes = fillTemplate(`{${template}}`, numbers)
  const text = bytes.toString()
  release(numbers)
  release(bytes)
  return text
}

/** Adds the vectors that are to fill its slots to `vectors`. */
function templateOf(value: unknown, vectors: number[][]): string {
  if (!Array.isArray(value) || value.length === 0) return JSON.stringify(value)
  if (Array.isArray(value[0])) return `[${value.map((row) => templateOf(row, vectors)).join()}]`
  if (typeof value[0] !== 'number' || !areFinite(value)) return JSON.stringify(value)
  vectors.push(value)
  return `[${SLOT}${`,${SLOT}`.repeat(value.length - 1)}]`
}

function areFinite(values: unknown[]): values is number[] {
  for (let i = 0; i < values.length; i++) if (!Number.isFinite(values[i])) return false
  return true
}

function joined(vectors: readonly number[][]): Float64Array {
  const numbers = allocateDoubles(vectors.reduce((sum, { length }) => sum + length, 0))
  let at = 0
  // Adding 0 turns −0 into 0, as JSON does.
  for (const vector of vectors) for (let i = 0; i < vector.length; i++) numbers[at++] = vector[i] + 0
  return numbers
}
