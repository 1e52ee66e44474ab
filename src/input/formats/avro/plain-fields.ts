import type { RowBuilder, WantedField } from '../../fields/field-reader'
import { type AvroCursor, endsTooSoon, noSuchChoice } from './cursor'
import type { AvroType } from './schema'

const [DOUBLE, FLOAT, INTEGER] = [0, 1, 2]
const ENCODINGS: Partial<Record<AvroType['kind'], number>> = {
  double: DOUBLE,
  float: FLOAT,
  int: INTEGER,
  long: INTEGER,
}

/** A number, nullable or not, that is a column and nothing else. Most fields of telemetry are. */
export class PlainField {
  private constructor(
    readonly column: number,
    readonly encoding: number,
    /** The branch of its union that is null, or -1 if it is no union. */
    readonly nullBranch: number,
  ) {}

  static of(type: AvroType, field: WantedField | undefined): PlainField | null {
    if (!field || field.column < 0 || field.isTime || field.where.length > 0) return null
    const branches = type.kind === 'union' && type.branches.length === 2 ? type.branches : []
    const nullBranch = branches.findIndex(({ kind }) => kind === 'null')
    const number = nullBranch < 0 ? type : branches[1 - nullBranch]
    const encoding = 'logicalType' in number && number.logicalType === null ? ENCODINGS[number.kind] : undefined
    return encoding === undefined ? null : new PlainField(field.column, encoding, nullBranch)
  }
}

/** The hot path of one record for each row: one loop, with the position in a local variable. */
export function readPlainFields(cursor: AvroCursor, fields: readonly PlainField[], row: RowBuilder): void {
  const { values, offset } = row
  const { bytes, view, base } = cursor
  const end = bytes.length
  let at = cursor.position
  for (let i = 0; i < fields.length; i++) {
    const { column, encoding, nullBranch } = fields[i]
    if (nullBranch >= 0) {
      if (at === end) throw endsTooSoon()
      // Branches 0 and 1 are the bytes 0 and 2.
      const branch = bytes[at++]
      if (branch === 2 * nullBranch) continue
      if (branch !== 2 - 2 * nullBranch) throw noSuchChoice()
    }
    if (encoding === DOUBLE && at + 8 <= end) {
      values[offset + column] = view.getFloat64(base + at, true)
      at += 8
    } else if (encoding === FLOAT && at + 4 <= end) {
      values[offset + column] = view.getFloat32(base + at, true)
      at += 4
    } else if (encoding === INTEGER) {
      cursor.position = at
      values[offset + column] = cursor.long()
      at = cursor.position
    } else {
      throw endsTooSoon()
    }
  }
  cursor.position = at
}
