// The encodings whose records have no framing and no schema.
import { numberInText, USUAL_MARKERS } from '../fields/cells'
import type { BodyReader, Datum } from '../fields/datum'
import { MAX_JSON_BYTES } from '../fields/limits'
import type { Encoding, FormatOptions } from './encoding'
import { NOT_JSON, parseJsonDatum } from './json/parse'
import { JsonScanner } from './json/scanner'
import { producerNamed } from './producers'

const LONGEST_BARE_NUMBER = 64

export function jsonEncoding({ builder }: FormatOptions): Encoding {
  // A device may be named by a 64-bit id.
  const read = jsonReader(!!(builder?.layout.sampling ?? builder?.layout.where))
  return { family: 'json', read, scanner: builder?.takesFields ? new JsonScanner(builder) : null }
}

/** For a known producer that has a syntax of its own besides JSON. Its hosts may use either. */
export function producerEncoding({ sampling }: FormatOptions): Encoding {
  const [{ name, parse }, readJson] = [producerNamed(sampling?.source ?? ''), jsonReader(false)]
  const read: BodyReader = (value) => {
    const datum = /^\s*[[{]/.test(value.toString('latin1', 0, 16)) ? readJson(value, 0) : ''
    return typeof datum === 'string' && parse ? parse(value) : datum
  }
  return { family: name, read }
}

function jsonReader(exactIntegers: boolean): BodyReader {
  return (value, position) => {
    if (value.length - position > MAX_JSON_BYTES) return NOT_JSON
    return parseJsonDatum(value.toString('utf8', position), exactIntegers) ?? NOT_JSON
  }
}

/** As MQTT bridges write. It is read as the field `value`. */
export function readBareNumber(value: Buffer): Datum | string {
  const written = value.length > LONGEST_BARE_NUMBER ? 'text' : value.toString()
  const text = written.trim().replace(/^"(.*)"$/, '$1')
  const number = numberInText(text)
  if (!Number.isNaN(number)) return { value: number }
  if (/^(true|false|on|off)$/i.test(text)) return { value: /^(true|on)$/i.test(text) }
  return USUAL_MARKERS.hasText(text) ? { value: null } : 'it is not one bare number'
}
