// Telegraf sends the same lines again and again, with new numbers. The general parser says once what a line's fields
// stand for, and after that only its numbers are read.
import type { LogRecord } from '../../serde/records/log-record'
import type { SampleKind, SampleSink } from '../../serde/records/readings'
import type { RowLayout, SampleDecoder } from '../fields/decoder'
import type { FieldReader } from '../fields/field-reader'
import { scanNumber } from '../numbers/scan-number'

const [SPACE, POINT, EQUALS, LOWER_I, LOWER_U] = [32, 46, 61, 105, 117]
const MOST_FIELDS = 200_000
const LONGEST_LINE = 4096
const LONGEST_NUMBER = 40
/** One line of numbers, with no escapes. No key begins with a digit, since JavaScript would move that one to the front. */
const PLAIN_LINE = /^(\w[^\\"\s]* )((?:[^\\"\s\d,=][^\\"\s,=]*=[-\d][^\s,]*[, ])+)\d{1,19}\n?$/
const TIME = /^ \d{1,19}\n?$/

/** `before` is what comes before its number, and '' for the first, which names the line. A null `column` is skipped. */
type Field = { readonly before: string; readonly column: string | null; readonly kind: SampleKind }
type Decode = SampleDecoder['decode']

/** Not where a flag lets a line's numbers, key or headers decide what becomes of it. */
function suits({ format, sampling, missing, where, time }: RowLayout, { fields }: FieldReader): boolean {
  const isFixed = (slot: number): boolean => !fields.outside[slot] && !['value', 'time'].includes(fields.names[slot])
  if (format !== 'producer' || time !== 'time' || missing.length > 0 || where !== null) return false
  if (sampling?.source !== 'telegraf' || sampling.value !== 'value' || sampling.each !== null) return false
  return fields.pivot.length > 0 && [...fields.by, ...fields.pivot].every(isFixed)
}

/** Does what `parse` does. */
export function withKnownLines(layout: RowLayout, builder: FieldReader, parse: Decode): Decode {
  if (!suits(layout, builder)) return parse
  /** By all that comes before the first number. */
  const lines = new Map<string, { readonly device: string; readonly fields: readonly Field[] }>()
  const values = new Float64Array(LONGEST_LINE / 4)
  let remembered = 0

  /** False, with nothing done, for a line that it does not know. */
  function read(line: Buffer, sink: SampleSink): boolean {
    let at = line.indexOf(EQUALS, line.indexOf(SPACE)) + 1
    const known = lines.get(line.toString('latin1', 0, at))
    // Each number needs a byte after it, and the space before the time is that for them all.
    if (known === undefined || line.lastIndexOf(SPACE) < at) return false
    const { device, fields } = known
    for (let j = 0; j < fields.length; j++) {
      const { before } = fields[j]
      for (let k = 0; k < before.length; k++) if (line[at++] !== before.charCodeAt(k)) return false
      const end = scanNumber(line, at, POINT, values, j)
      if (end < 0 || end - at > LONGEST_NUMBER || !Number.isFinite(values[j])) return false
      const isMarked = line[end] === LOWER_I || line[end] === LOWER_U
      for (; isMarked && at < end; at++) if ((line[at] - 48) >>> 0 > 9) return false
      at = end + Number(isMarked)
    }
    const time = line.toString('latin1', at)
    const timeMs = TIME.test(time) ? builder.timeIn(Number(time)) : NaN
    if (Number.isNaN(timeMs)) return false
    for (let j = 0; j < fields.length; j++) {
      const { column, kind } = fields[j]
      if (column === null) sink.skip(1)
      else {
        sink.reading(device, timeMs, 0)
        sink.sample(column, values[j], kind)
      }
    }
    return true
  }

  /** Remembers what `parse` makes of each of the line's fields. False if the line is not so plain. */
  function learn(line: Buffer, record: LogRecord): boolean {
    const plain = line.length > LONGEST_LINE ? null : PLAIN_LINE.exec(line.toString('latin1'))
    if (plain === null) return false
    const [first, ...others] = plain[2].split(',').map((field) => field.slice(0, field.indexOf('=') + 1))
    const befores = ['', ...others.map((key) => `,${key}`)]
    const [fields, devices] = [new Array<Field>(), new Set<string | null>()]
    parse(record, {
      reading: (device) => devices.add(device),
      sample: (column, _value, kind) => fields.push({ before: befores[fields.length], column, kind }),
      skip: () => fields.push({ before: befores[fields.length], column: null, kind: 0 }),
      reject: () => devices.add(null),
    })
    const [device = null] = devices
    if (device === null || devices.size > 1 || fields.length !== befores.length) return false
    if (remembered > MOST_FIELDS) lines.clear()
    remembered = fields.length + (lines.size > 0 ? remembered : 0)
    lines.set(plain[1] + first, { device, fields })
    return true
  }

  return (record, sink) => {
    const line = record.value
    if (!line || !(read(line, sink) || (learn(line, record) && read(line, sink)))) parse(record, sink)
  }
}
