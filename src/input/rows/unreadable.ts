// Says why a sample cannot be read, or what its records look like, with the way out.
/* eslint-disable no-control-regex -- these patterns are of bytes */
import { isUtf8 } from 'node:buffer'
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import { isSingleObject } from '../../serde/binary/record-format'
import { messageOf } from '../../support/errors'
import { groupsBySize } from '../../support/groups'
import { excerpt } from '../../support/text'
import { refuseLaterSingleObject } from '../formats/own/record'
import { PRODUCERS } from '../formats/producers'
import { protobuf } from '../formats/protobuf/schema'
import type { Trial } from './sample'

const LOOKED_AT = 100
const AS_JSON = 'Have the producer write JSON'

/** Tested in order, against a record's start as Latin-1. */
const SIGNS: readonly (readonly [RegExp, string])[] = [
  [
    /^(\x1f\x8b\x08|\x28\xb5\x2f\xfd|\x04\x22\x4d\x18|\x82SNAPPY)/,
    "compressed data. Have the producer send plain values, and use Kafka's own compression",
  ],
  [/^Obj\x01/, 'whole Avro container files. Publish one datum to a record'],
  [/^(\xef\xbb\xbf)?\s*<[?a-z]/i, `XML. ${AS_JSON}`],
  [/^[\x91-\x9f]?([\x81-\x8f]|\xde..)[\xa1-\xbf][a-z_@]/is, `MessagePack. ${AS_JSON}`],
  [/^[\x81-\x9f]?[\xa1-\xb7\xbf][\x61-\x77][a-z_@]/i, `CBOR. ${AS_JSON}`],
  [/^(\xff\xfe)?[[{]\0["\s{]\0/, 'JSON in UTF-16. Have the producer write UTF-8'],
  [/^\s*\{\s*'/, "Python's text for a dict, which is not JSON. Have the producer use json.dumps"],
  [/^Struct\{/, "the text of Kafka Connect's StringConverter. Use its JsonConverter"],
  [/^PUTVAL /, "collectd's Command format. Set Format JSON in write_kafka"],
  [
    /^(# (HELP|TYPE) |[a-z_:][\w:]*\{\w+=".*\} \S)/i,
    "Prometheus's text format. Publish it with prometheus-kafka-adapter, or Telegraf",
  ],
  [/^[^\s:]+:[-+\d.]+\|(c|g|ms|h|d|s)\b/, "StatsD's lines. Pass them through Telegraf"],
  [/^[^\s,]+ [-+\d.e]+ \d{10}\s/i, `Graphite's lines. ${AS_JSON}, or line protocol`],
]

export function framingOf(value: Buffer): 'confluent' | 'single-object' | 'none' {
  if (isSingleObject(value)) return 'single-object'
  // A registry counts its ids from 1, whereas unframed Avro that starts with a zero goes on with anything.
  return confluentId(value) > 0 && confluentId(value) < 2 ** 24 ? 'confluent' : 'none'
}

export function whyUnreadable(values: readonly Buffer[], trials: readonly Trial[]): string {
  const tried: Partial<Record<string, Trial>> = Object.fromEntries(trials.map((trial) => [trial.format, trial]))
  const { own, avro, registry, protobuf, producer } = tried
  const [[framing, framed]] = groupsBySize(values, framingOf)
  const none = `None of the topic's ${values.length} sampled records`
  if (framing === 'confluent' && registry?.problem)
    return `${none} can be read: ${registry.problem}. Check that --registry is the one its producers use.`
  const seemsConfluent = framing === 'confluent' && !registry
  const misfit = avro && `${none} fits --schema: ${avro.problem}.`
  if (misfit && seemsConfluent) return `${misfit} They seem to have Confluent framing: give --registry URL instead.`
  if (misfit) return `${misfit} Give the very schema that the producer writes with.`
  if (protobuf) return `${none} fits --proto: ${protobuf.problem}. Check the file, and --message.`
  if (own?.problem) return `${none} can be read: ${own.problem}. Correct the producer.`
  if (seemsConfluent && framed.every(isIndexedProtobuf))
    return "The topic's records look like Protobuf with Confluent framing. Give --registry URL, or their schema with --proto FILE."
  if (seemsConfluent)
    return (
      "The topic's records seem to have Confluent framing. Give the schema registry with --registry URL, or, " +
      'if they are unframed Avro, their schema with --schema FILE.'
    )
  const appearance = framing === 'none' ? appearanceOf(values) : null
  if (appearance !== null) return `${none} can be read as it stands. They look like ${appearance}.`
  if (producer) return `${none} fits --source: ${producer.problem}. Leave --source out, or correct it.`
  try {
    framed.forEach(refuseLaterSingleObject)
  } catch (error) {
    // Someone else's single objects can start just as a later version of ours does.
    return `${messageOf(error)} If the records have a schema of your own, give it with --schema FILE.`
  }
  return (
    `${none} is JSON or in a format of kafka-tsqr: they are binary, with nothing that names their format. If they are Avro, give their schema ` +
    `with --schema FILE, or their registry with --registry URL.`
  )
}

/** What most of the values look like, and a remedy. Null for bytes that show nothing, as unframed Avro's do. */
function appearanceOf(values: readonly Buffer[]): string | null {
  const sample = values.filter((value) => value.length > 0).slice(0, LOOKED_AT)
  const [commonest, alike] = groupsBySize(sample, lookOf).at(0) ?? [null, []]
  if (commonest !== 'text') return commonest
  const text = alike[0].toString('utf8', 0, 200)
  if (/^\s*[[{]/.test(text))
    return `JSON that is not sound, such as ${excerpt(text)}. Each must be one whole object or array`
  if (/\d[,;\t]|[,;\t]-?\d/.test(text))
    return `CSV, such as ${excerpt(text)}. ${AS_JSON}, or save the lines to a file for --input`
  return `plain text, such as ${excerpt(text)}. ${AS_JSON}`
}

function lookOf(value: Buffer): string | null {
  const producer = PRODUCERS.find(({ parse, recognises }) => {
    const datum = parse?.(value)
    return typeof datum === 'object' && recognises(datum)
  })
  if (producer) return `${producer.description}. Add --source ${producer.name}`
  const start = `${value.toString('latin1', 0, 200)}\n`
  const sign = SIGNS.find(([pattern]) => pattern.test(start))
  if (sign) return sign[1]
  if (isUtf8(value) && !/[\0-\x08\x0e-\x1f]/.test(start)) return 'text'
  const tags = protobufTags(value)?.join()
  if (tags === undefined) return null
  // A time, then metrics, then a sequence number.
  const guess = /^8(,18)+(,24)?$/.test(tags) ? ', perhaps Sparkplug B, whose aliases are not followed' : ''
  return `Protobuf${guess}. Give their schema with --proto FILE`
}

/** After Confluent's header come a doubled count of message indexes, the indexes, and a message. */
function isIndexedProtobuf(value: Buffer): boolean {
  const indexes = value[CONFLUENT_HEADER_BYTES] / 2
  return [0, 1, 2, 3].includes(indexes) && !!protobufTags(value.subarray(CONFLUENT_HEADER_BYTES + 1 + indexes))?.length
}

/** The tags of a message's fields, or null unless the bytes are just such fields, with small numbers in rising order. */
function protobufTags(bytes: Buffer): number[] | null {
  const [reader, tags] = [protobuf().Reader.create(bytes), [] as number[]]
  try {
    for (let tag; reader.pos < reader.len; tags.push(tag)) {
      tag = reader.uint32()
      if (tag < (tags.at(-1) ?? 8) || tag > 8000 || ![0, 1, 2, 5].includes(tag & 7)) return null
      reader.skipType(tag & 7)
    }
    return tags
  } catch {
    return null
  }
}
