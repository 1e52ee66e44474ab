// The fields that a record has outside its value: `key`, `key.N` and `header.NAME`. A field of the value wins over these.
import { isUtf8 } from 'node:buffer'
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import type { LogRecord } from '../../serde/records/log-record'
import { AvroCursor, problemIn } from './cursor'

export const KEY_FIELD = 'key'
const HEADER_PREFIX = 'header.'
const cursor = new AvroCursor()

/** Null if `field` names nothing outside the value. `key.N` is a part of a key such as plant/pump-7/flow, from 0. */
export function envelopeReader(field: string): ((record: LogRecord) => string | undefined) | null {
  if (field === KEY_FIELD) return ({ key }) => (key ? keyText(key) : undefined)
  const part = /^key\.(\d+)$/.exec(field)?.[1]
  if (part) return ({ key }) => (key ? keyText(key).split('/').at(Number(part)) : undefined)
  if (!field.startsWith(HEADER_PREFIX)) return null
  const name = field.slice(HEADER_PREFIX.length)
  return (record) => {
    const value = headersOf(record).findLast(([found]) => found === name)?.[1]
    return value ? textOrHex(value) : undefined
  }
}

/** The names of those that a record has. */
export function envelopeFields(record: LogRecord): string[] {
  const parts = record.key ? keyText(record.key).split('/', 32) : []
  const numbered = parts.length > 1 ? parts.map((_, part) => `${KEY_FIELD}.${part}`) : []
  return [...(record.key ? [KEY_FIELD] : []), ...numbered, ...headersOf(record).map(([name]) => HEADER_PREFIX + name)]
}

/** A count, then a name and a value for each, with Avro's varints. Any that are cut short are left out. */
export function headersOf({ headers: bytes }: LogRecord): [name: string, value: Buffer | null][] {
  const headers: [string, Buffer | null][] = []
  if (!bytes) return headers
  problemIn(() => {
    cursor.open(bytes, 0)
    for (let left = cursor.long(); left > 0; left--) {
      const [name, length] = [cursor.string(), cursor.long()]
      headers.push([name, length < 0 ? null : bytes.subarray(cursor.take(length), cursor.position)])
    }
  })
  return headers
}

/** A key is UTF-8 text, or an Avro string with Confluent framing. */
function keyText(key: Buffer): string {
  if (confluentId(key) < 0) return textOrHex(key)
  const [low, high] = key.subarray(CONFLUENT_HEADER_BYTES)
  const [start, zigzag] = low < 0x80 ? [1, low] : [2, low - 0x80 + (high << 7)]
  const text = key.subarray(CONFLUENT_HEADER_BYTES + start)
  // Schema ids start at 1, which tells this framing from a small 64-bit integer.
  return textOrHex(zigzag === 2 * text.length && confluentId(key) > 0 ? text : key)
}

/** Decoding other bytes as UTF-8 would give different keys the same text. */
function textOrHex(bytes: Buffer): string {
  const text = bytes.toString()
  const isText = bytes[0] !== 0 && (!text.includes('\ufffd') || isUtf8(bytes))
  return isText ? text : `0x${bytes.toString('hex')}`
}
