import { UsageError } from '../../support/errors'
import { asFields } from '../fields/datum'
import type { FieldReader, FieldSelection } from '../fields/field-reader'
import { listFields } from '../fields/field-tree'
import type { DatumReader, Encoding, ReadingDecoder } from '../fields/input-format'
import { RowBuilder } from '../fields/row-builder'

/** A faster way that begins a record and sets its fields. False leaves the record to the `DatumReader`. */
interface Scanner {
  scan(value: Buffer, position: number): boolean
}

/**
 * A whole encoding from a function that parses a body into plain values.
 * `readerFor` is given the run's layout, or null before there is one.
 */
export function datumEncoding(
  family: string,
  readerFor: (layout: FieldSelection | null) => DatumReader,
  scannerFor?: (builder: FieldReader) => Scanner | null,
): Encoding {
  const readDatum = readerFor(null)
  const decoderFor = (builder: FieldReader): ReadingDecoder => {
    const [read, scanner] = [readerFor(builder.layout), builder.takesFields ? scannerFor?.(builder) : null]
    return (record, value, position) => {
      if (scanner?.scan(value, position)) {
        builder.end(record)
        return null
      }
      const datum = read(value, position)
      return typeof datum === 'string' ? datum : builder.addDatum(record, datum)
    }
  }
  return {
    family,
    readDatum,
    problemWith(value, position) {
      const datum = readDatum(value, position)
      return typeof datum === 'string' ? datum : null
    },
    describe(records) {
      const datums = records.map(({ value, position }) => asFields(readDatum(value, position)))
      return { width: null, sourceColumns: listFields(datums) }
    },
    readingDecoder: (_, builder) => decoderFor(builder),
    rowDecoder(layout) {
      const row = new RowBuilder(layout)
      const decode = decoderFor(row)
      return (record, value, position) => decode(record, value, position) ?? row.result
    },
  }
}

/** For records whose framing is sound, but whose schema cannot be used. */
export function unreadableEncoding(problem: string): Encoding {
  return datumEncoding('unreadable', () => () => problem)
}

/** A schema's parser refuses it with the reason alone. This says which schema it was, and what to do. */
export function rephrasing(subject: string, remedy = ''): <T>(use: () => T) => T {
  return (use) => {
    try {
      return use()
    } catch (error) {
      throw error instanceof UsageError ? new UsageError(`${subject}: ${error.message}. ${remedy}`.trim()) : error
    }
  }
}
