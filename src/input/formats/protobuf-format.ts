// Users' own Protobuf, by `--proto` or from a registry.
import type { Type } from 'protobufjs'
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import { MAX_NESTING } from '../fields/limits'
import type { Encoding, Frame, InputFormat } from '../fields/input-format'
import { AvroCursor, problemIn } from '../fields/cursor'
import { datumEncoding, rephrasing, unreadableEncoding } from './datum-encoding'
import { protobufReader } from './protobuf/datum'
import { messageNamed, messagesIn, parseProtoSchema } from './protobuf/schema'

const BAD_INDEXES = unreadableEncoding('its message indexes name no message of its schema')

export const protobufFormat: InputFormat = {
  name: 'protobuf',
  description: 'Protobuf, by --proto',
  suits: ({ proto }) => !!proto,
  open({ proto }) {
    const messages = withProtoFile(() => parseProtoSchema(proto?.text ?? '', proto?.imports))
    const frame = { encoding: protobufEncoding(messageNamed(messages, proto?.message ?? null)), position: 0 }
    return {
      // No message starts with a zero byte, so one with Confluent framing can be read without its registry.
      frame(_, value) {
        const indexed = confluentId(value) < 0 ? null : readIndexes(value, CONFLUENT_HEADER_BYTES)
        return indexed ? { ...frame, position: indexed.position } : frame
      },
    }
  },
}

export const withProtoFile = rephrasing(
  'The file given to --proto is not a usable schema',
  'Correct it, or put what it imports beside it.',
)

/**
 * For a registry's schema: frames a value whose message indexes start at `position`.
 * @throws UsageError with the reason alone.
 */
export function indexedFraming(
  text: string,
  references: readonly string[],
): (value: Buffer, position: number) => Frame {
  const messages = parseProtoSchema(text, references)
  const encodings = new Map<Type, Encoding>()
  return (value, start) => {
    const { indexes: [first = 0, ...inner] = [-1], position = start } = readIndexes(value, start) ?? {}
    const type = inner.reduce<Type | undefined>((outer, index) => outer && messagesIn(outer)[index], messages[first])
    if (!type) return { encoding: BAD_INDEXES, position }
    const encoding = encodings.get(type) ?? protobufEncoding(type)
    encodings.set(type, encoding)
    return { encoding, position }
  }
}

/** The message's place in its file, level by level: a count and as many zigzag varints. A count of 0 means the first. */
function readIndexes(value: Buffer, position: number): { indexes: number[]; position: number } | null {
  const cursor = new AvroCursor()
  const indexes: number[] = []
  const problem = problemIn(() => {
    cursor.open(value, position)
    for (let left = cursor.choice(MAX_NESTING); left > 0; left--) indexes.push(cursor.long())
  })
  return problem === null ? { indexes, position: cursor.position } : null
}

function protobufEncoding(type: Type): Encoding {
  const encoding = datumEncoding(`protobuf ${type.fullName}`, () => protobufReader(type))
  return { ...encoding, mayGainNumbers: type.fieldsArray.some(({ repeated }) => repeated) }
}
