import { MAX_NAME_LENGTH } from './limits'

/**
 * A record's content as plain values, whatever its format: objects, arrays, numbers, text, booleans and null.
 * A Date is a value whose type says that it is a time. An integer that a double cannot hold may come as its digits.
 */
export type Datum = Fields | readonly unknown[]
export type Fields = Readonly<Record<string, unknown>>

/** A string says why the bytes from `position` on cannot be read. */
export type BodyReader<Body = Datum> = (value: Buffer, position: number) => Body | string

export function isFields(value: unknown): value is Fields {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date)
}

export function isList(value: unknown): value is readonly unknown[] {
  return Array.isArray(value)
}

/** The objects of an array, or none if it is no array. */
export function objectsIn(value: unknown): Fields[] {
  return isList(value) ? value.filter(isFields) : []
}

/** Some producers send a lone item without the array around it. */
export function asList(value: unknown): readonly unknown[] {
  return isList(value) ? value : [value]
}

/** Whatever is not an object becomes the field `value` of one. */
export function asFields(value: unknown): Fields {
  return isFields(value) ? value : { value }
}

/** A value as the name of a device or a sensor. Null if it can be none. */
export function nameIn(value: unknown): string | null {
  if (typeof value === 'string') return value === '' || value.length > MAX_NAME_LENGTH ? null : value
  if (typeof value === 'boolean' || (typeof value === 'number' && !Number.isNaN(value))) return String(value)
  return value instanceof Date ? value.toJSON() : null
}

/** `--each` for a record that is itself an array. */
export const WHOLE_RECORD = '.'

/** The items that `--each PATH` names, and the rest of the record. Null if the record lacks them. */
export function splitEach(datum: Datum, path: string): { outer: Fields; items: readonly unknown[] } | null {
  const parts = path === WHOLE_RECORD ? { outer: {}, found: datum } : takeOut(asFields(datum), path)
  if (parts === null || parts.found == null) return null
  const items = asList(parts.found)
  const { bn, bt } = asFields(items[0])
  const isSenml = path === WHOLE_RECORD && (typeof bn === 'string' || typeof bt === 'number') && items.every(isFields)
  return { outer: parts.outer, items: isSenml ? withBaseFields(items) : items }
}

/** A key may itself hold dots. */
function takeOut(fields: Fields, path: string): { outer: Fields; found: unknown } | null {
  if (Object.hasOwn(fields, path)) {
    const { [path]: found, ...outer } = fields
    return { outer, found }
  }
  for (let dot = path.indexOf('.'); dot >= 0; dot = path.indexOf('.', dot + 1)) {
    const key = path.slice(0, dot)
    const inner = Object.hasOwn(fields, key) ? fields[key] : null
    const parts = typeof inner === 'object' && inner !== null && takeOut(inner as Fields, path.slice(dot + 1))
    if (parts) return { outer: { ...fields, [key]: parts.outer }, found: parts.found }
  }
  return null
}

/** In SenML (RFC 8428), a base name, time or value holds for the later items too, and `t` and `v` count from it. */
function withBaseFields(items: readonly Fields[]): Fields[] {
  const sum = (base: unknown, own: unknown): unknown =>
    typeof base === 'number' && typeof own === 'number' ? base + own : own
  let base: Fields = {}
  return items.map((item) => {
    base = { bn: item.bn ?? base.bn, bt: item.bt ?? base.bt, bv: item.bv ?? base.bv }
    return { ...item, bn: base.bn, bt: base.bt, t: sum(base.bt, item.t) ?? base.bt, v: sum(base.bv, item.v) }
  })
}
