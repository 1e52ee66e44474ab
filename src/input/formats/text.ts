// The encodings whose records have no framing and no schema.
import { numberInText, USUAL_MARKERS } from '../fields/cells'
import type { BodyReader, Datum } from '../fields/datum'
import { MAX_JSON_BYTES } from '../fields/limits'
import type { Encoding, Framing } from './encoding'
import { NOT_JSON, parseJsonDatum } from './json/parse'
import { JsonScanner } from './json/scanner'
import type { Producer } from './producers/producer'

const LONGEST_BARE_NUMBER = 64

export const JSON_ENCODING: Encoding = {
  family: 'json',
  // A device may be named by a 64-bit id.
  reader: (layout) => (value, position) => readJson(value, position, !!(layout?.sampling ?? layout?.where)),
  scanner: (builder) => new JsonScanner(builder),
}

/** One bare number, as MQTT bridges write. It is read as the field `value`. */
export const NUMBER_ENCODING: Encoding = { family: 'number', reader: () => readBareNumber }

/** For a known producer that has a syntax of its own besides JSON. Its hosts may use either. */
export function producerEncoding({ name, parse }: Producer): Encoding {
  const read: BodyReader = (value) => {
    const datum = /^\s*[[{]/.test(value.toString('latin1', 0, 16)) ? readJson(value, 0, false) : ''
    return typeof datum === 'string' && parse ? parse(value) : datum
  }
  return { family: name, reader: () => read }
}

export function unframed(encoding: Encoding): Framing {
  const frame = { encoding, position: 0 }
  return { frame: () => frame }
}

function readJson(value: Buffer, position: number, exactIntegers: boolean): Datum | string {
  if (value.length - position > MAX_JSON_BYTES) return NOT_JSON
  return parseJsonDatum(value.toString('utf8', position), exactIntegers) ?? NOT_JSON
}

function readBareNumber(value: Buffer): Datum | string {
  const written = value.length > LONGEST_BARE_NUMBER ? 'text' : value.toString()
  const text = written.trim().replace(/^"(.*)"$/, '$1')
  const number = numberInText(text)
  if (!Number.isNaN(number)) return { value: number }
  if (/^(true|false|on|off)$/i.test(text)) return { value: /^(true|on)$/i.test(text) }
  return USUAL_MARKERS.hasText(text) ? { value: null } : 'it is not one bare number'
}
