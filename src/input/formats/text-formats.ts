// The formats whose records have no framing and no schema.
import { numberInText, USUAL_MARKERS } from '../fields/cells'
import type { DatumReader, Encoding, Framing, InputFormat } from '../fields/input-format'
import { MAX_JSON_BYTES } from '../fields/limits'
import { datumEncoding } from './datum-encoding'
import { NOT_JSON, parseJsonDatum } from './json/parse'
import { JsonScanner } from './json/scanner'
import { producerNamed } from './producers'

const LONGEST_BARE_NUMBER = 64

/** With `exactIntegers`, those that a double cannot hold come as their digits. */
export function jsonReader(exactIntegers: boolean): DatumReader {
  return (value, position) => {
    if (value.length - position > MAX_JSON_BYTES) return NOT_JSON
    return parseJsonDatum(value.toString('utf8', position), exactIntegers) ?? NOT_JSON
  }
}

export const JSON_ENCODING = datumEncoding(
  'json',
  // A device may be named by a 64-bit id.
  (layout) => jsonReader(!!(layout?.sampling ?? layout?.where)),
  (builder) => new JsonScanner(builder),
)

export const jsonFormat: InputFormat = {
  name: 'json',
  description: 'JSON',
  suits: ({ schema, proto }) => schema === null && !proto,
  open: () => unframed(JSON_ENCODING),
}

/** A known producer that has a syntax of its own besides JSON. Its hosts may use either. */
export const producerFormat: InputFormat = {
  name: 'producer',
  description: 'in the syntax of their --source',
  suits: (options) =>
    jsonFormat.suits(options) && !!options.sampling?.source && !!producerNamed(options.sampling.source).parse,
  open({ sampling }) {
    const [{ name, parse }, readJson] = [producerNamed(sampling?.source ?? ''), jsonReader(false)]
    const read: DatumReader = (value) => {
      const datum = /^\s*[[{]/.test(value.toString('latin1', 0, 16)) ? readJson(value, 0) : ''
      return typeof datum === 'string' && parse ? parse(value) : datum
    }
    return unframed(datumEncoding(name, () => read))
  },
}

/** One bare number, as MQTT bridges write. It is read as the field `value`. */
export const numberFormat: InputFormat = {
  name: 'number',
  description: 'bare numbers',
  suits: (options) => jsonFormat.suits(options) && !options.sampling?.source,
  open: () => unframed(datumEncoding('number', () => readBareNumber)),
}

function readBareNumber(value: Buffer): ReturnType<DatumReader> {
  const text =
    value.length > LONGEST_BARE_NUMBER
      ? 'text'
      : value
          .toString()
          .trim()
          .replace(/^"(.*)"$/, '$1')
  const number = numberInText(text)
  if (!Number.isNaN(number)) return { value: number }
  if (/^(true|false|on|off)$/i.test(text)) return { value: /^(true|on)$/i.test(text) }
  return USUAL_MARKERS.hasText(text) ? { value: null } : 'it is not one bare number'
}

function unframed(encoding: Encoding): Framing {
  const frame = { encoding, position: 0 }
  return { frame: () => frame }
}
