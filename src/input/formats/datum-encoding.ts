import { oneRow, rowFinisher } from '../fields/body-decoder'
import { asFields } from '../fields/datum'
import type { RowLayout } from '../fields/decoder'
import type { DatumReader, Encoding } from '../fields/input-format'
import { JsonFieldReader, listJsonFields } from './json/fields'

/**
 * A whole encoding from a function that parses a body into plain values.
 * `readerFor` is given the run's layout, or null before there is one.
 */
export function datumEncoding(family: string, readerFor: (layout: RowLayout | null) => DatumReader): Encoding {
  const readDatum = readerFor(null)
  return {
    family,
    readDatum,
    problemWith(value, position) {
      const datum = readDatum(value, position)
      return typeof datum === 'string' ? datum : null
    },
    describe(records) {
      const datums = records.map(({ value, position }) => asFields(readDatum(value, position)))
      return { width: null, sourceColumns: listJsonFields(datums) }
    },
    rowDecoder(layout) {
      const [read, reader] = [readerFor(layout), new JsonFieldReader(layout)]
      const result = oneRow(layout.columns.length)
      const finish = rowFinisher(layout, reader.outcome, result)
      return (record, value, position) => {
        const datum = read(value, position)
        if (typeof datum === 'string') return datum
        reader.read(asFields(datum), result.values, 0)
        return finish(record)
      }
    },
    readingDecoder(layout, builder) {
      const read = readerFor(layout)
      return (record, value, position) => {
        const datum = read(value, position)
        return typeof datum === 'string' ? datum : builder.addDatum(record, datum)
      }
    },
  }
}

/** For records whose framing is sound, but whose schema cannot be used. */
export function unreadableEncoding(problem: string): Encoding {
  return datumEncoding('unreadable', () => () => problem)
}
