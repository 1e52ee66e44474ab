// The formats that a run's input may have, with those that need no schema.
import { TsqrError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { numberInText, USUAL_MARKERS } from '../fields/cells'
import type { BodyReader, Datum } from '../fields/datum'
import { avroFraming } from './avro-format'
import { type Encoding, type FormatOptions, type Framing, jsonEncoding } from './encoding'
import { jsonReader } from './json/parse'
import { ownFramer } from './own/record'
import { producerNamed } from './producers'
import { protobufFraming } from './protobuf-format'
import { registryFraming } from './registry'

const LONGEST_BARE_NUMBER = 64

/** `description` completes "The records are …". `open` throws a UsageError if the options' schema cannot be used. */
type InputFormat = { readonly description: string; open(options: FormatOptions): Framing }

/** By the name that a run stores. */
const FORMATS: Readonly<Record<string, InputFormat>> = {
  own: { description: 'in a format of kafka-tsqr', open: ownFraming },
  avro: { description: 'Avro, by --schema', open: avroFraming },
  producer: { description: 'in the syntax of their --source', open: (options) => unframed(producerEncoding(options)) },
  json: { description: 'JSON', open: (options) => unframed(jsonEncoding(options)) },
  registry: { description: 'written by the schemas of the registry', open: registryFraming },
  protobuf: { description: 'Protobuf, by --proto', open: protobufFraming },
  number: { description: 'bare numbers', open: () => unframed({ family: 'number', read: readBareNumber }) },
}

/** Those that a new run with these options may have. It takes the one that reads most, and the first on a tie. */
export function formatsFor({ schema, proto, sampling, registry }: FormatOptions): string[] {
  const [json, source] = [schema === null && !proto, sampling?.source]
  const [producer, number] = [json && source && producerNamed(source).parse, json && !source]
  const suits = { own: !source, avro: schema !== null, producer, json, registry, protobuf: proto, number }
  return Object.entries(suits).flatMap(([name, isSuited]) => (isSuited ? name : []))
}

export function formatNamed(name: string): InputFormat {
  if (Object.hasOwn(FORMATS, name)) return FORMATS[name]
  throw new TsqrError(
    `This run's records are in the format ${excerpt(name)}, which this release cannot read. Upgrade kafka-tsqr.`,
  )
}

function unframed(encoding: Encoding): Framing {
  const frame = { encoding, position: 0 }
  return { frame: () => frame }
}

/** Our Row, PackedRows and FileRows. They may have either framing, when only some of their producers use a registry. */
function ownFraming(options: FormatOptions): Framing {
  const [ownFrameOf, registry] = [ownFramer(), options.registry && registryFraming(options)]
  return {
    ...registry,
    isOurs: true,
    frame(record, value) {
      const frame = ownFrameOf(value) ?? registry?.frame(record, value)
      return typeof frame === 'object' ? frame : 'it is not framed as a Row, PackedRows or FileRows record'
    },
  }
}

/** For a known producer that has a syntax of its own besides JSON. Its hosts may use either. */
function producerEncoding({ sampling }: FormatOptions): Encoding {
  const [{ name, parse }, readJson] = [producerNamed(sampling?.source ?? ''), jsonReader(false)]
  const read: BodyReader = (value) => {
    const datum = /^\s*[[{]/.test(value.toString('latin1', 0, 16)) ? readJson(value, 0) : ''
    return typeof datum === 'string' && parse ? parse(value) : datum
  }
  return { family: name, read }
}

/** As MQTT bridges write. It is read as the field `value`. */
function readBareNumber(value: Buffer): Datum | string {
  const written = value.length > LONGEST_BARE_NUMBER ? 'text' : value.toString()
  const text = written.trim().replace(/^"(.*)"$/, '$1')
  const number = numberInText(text)
  if (!Number.isNaN(number)) return { value: number }
  if (/^(true|false|on|off)$/i.test(text)) return { value: /^(true|on)$/i.test(text) }
  return USUAL_MARKERS.hasText(text) ? { value: null } : 'it is not one bare number'
}
