import { oneRow, rowFinisher } from '../fields/body-decoder'
import type { DatumReader, Encoding, InputFormat } from '../fields/input-format'
import { MAX_JSON_BYTES } from '../fields/limits'
import { datumEncoding } from './datum-encoding'
import { comparesLongIntegers, JsonFieldReader, NOT_JSON, parseJsonDatum } from './json/fields'
import { RowTarget } from './json/row-target'
import { JsonScanner } from './json/scanner'

/** With `exactIntegers`, those that a double cannot hold come as their digits. */
export function jsonReader(exactIntegers: boolean): DatumReader {
  return (value, position) => {
    if (value.length - position > MAX_JSON_BYTES) return NOT_JSON
    return parseJsonDatum(value.toString('utf8', position), exactIntegers) ?? NOT_JSON
  }
}

// A device may be named by a 64-bit id.
const parsed = datumEncoding('json', (layout) => jsonReader(!!layout?.sampling || comparesLongIntegers(layout?.where)))

export const JSON_ENCODING: Encoding = {
  ...parsed,
  rowDecoder(layout) {
    const parse = parsed.rowDecoder(layout)
    const [reader, result] = [new JsonFieldReader(layout), oneRow(layout.columns.length)]
    const target = new RowTarget(reader, result.values)
    const [scanner, finish] = [new JsonScanner(target), rowFinisher(layout, reader.outcome, result)]
    return (record, value, position) =>
      scanner.scan(value, position) && target.end() ? finish(record) : parse(record, value, position)
  },
  readingDecoder(layout, builder) {
    const parse = parsed.readingDecoder(layout, builder)
    if (!builder.takesFields) return parse
    const scanner = new JsonScanner(builder)
    return (record, value, position) => {
      // A bad cell may be that of a key which comes twice. Which of them counts is for `JSON.parse` to say.
      if (!scanner.scan(value, position) || builder.hasBadCells) return parse(record, value, position)
      builder.end(record)
      return null
    }
  },
}

const FRAME = { encoding: JSON_ENCODING, position: 0 }

export const jsonFormat: InputFormat = {
  name: 'json',
  description: 'JSON',
  suits: ({ schema, proto }) => schema === null && !proto,
  open: () => ({ frame: () => FRAME }),
}
