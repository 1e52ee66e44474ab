// Users' own Protobuf, by `--proto` or from a registry.
import type { Type } from 'protobufjs'
import { CONFLUENT_HEADER_BYTES, confluentId } from '../../serde/binary/confluent'
import { AvroCursor, problemIn } from '../fields/cursor'
import { MAX_NESTING } from '../fields/limits'
import { type Encoding, type FormatOptions, type Frame, type Framing, rephrasing, unreadable } from './encoding'
import { protobufReader } from './protobuf/datum'
import { messageNamed, messagesIn, parseProtoSchema } from './protobuf/schema'

/** Frames a value by the message indexes that start at `position`. */
export type Chooser = (value: Buffer, position: number) => Frame

const BAD_INDEXES = unreadable('its message indexes name no message of its schema')
const cursor = new AvroCursor()

export const withProtoFile = rephrasing(
  'The file given to --proto is not a usable schema',
  'Correct it, or put what it imports beside it.',
)

/** No message starts with a zero byte, so one with Confluent framing can be read without its registry. */
export function protobufFraming({ proto }: FormatOptions): Framing {
  const messages = withProtoFile(() => parseProtoSchema(proto?.text ?? '', proto?.imports))
  const encoding = protobufEncoding(messageNamed(messages, proto?.message ?? null))
  const isFramed = (value: Buffer): boolean => confluentId(value) >= 0 && !!readIndexes(value, CONFLUENT_HEADER_BYTES)
  return { frame: (_, value) => ({ encoding, position: isFramed(value) ? cursor.position : 0 }) }
}

/** For a registry's schema, whose records choose their messages. @throws UsageError with the reason alone. */
export function messageChooser(text: string, references: readonly string[]): Chooser {
  const messages = parseProtoSchema(text, references)
  const encodings = new Map<Type, Encoding>()
  return (value, position) => {
    const [first = 0, ...inner] = readIndexes(value, position) ?? [-1]
    const type = inner.reduce<Type | undefined>((outer, index) => outer && messagesIn(outer)[index], messages[first])
    if (!type) return { encoding: BAD_INDEXES, position }
    const encoding = encodings.get(type) ?? protobufEncoding(type)
    encodings.set(type, encoding)
    return { encoding, position: cursor.position }
  }
}

/** The message's place in its file, level by level, or none for the first message. It leaves the cursor at the body. */
function readIndexes(value: Buffer, position: number): number[] | null {
  cursor.open(value, position)
  const indexes: number[] = []
  const problem = problemIn(() => {
    for (let left = cursor.choice(MAX_NESTING); left > 0; left--) indexes.push(cursor.long())
  })
  return problem === null ? indexes : null
}

function protobufEncoding(type: Type): Encoding {
  const mayGainNumbers = type.fieldsArray.some(({ repeated }) => repeated)
  return { family: `protobuf ${type.fullName}`, mayGainNumbers, read: protobufReader(type) }
}
