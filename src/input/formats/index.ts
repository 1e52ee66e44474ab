import { TsqrError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { avroFraming } from './avro-format'
import type { Encoding, FormatOptions, Framing } from './encoding'
import { ownFramer } from './own/record'
import { producerNamed } from './producers'
import { protobufFraming } from './protobuf-format'
import { registryFraming } from './registry'
import { jsonEncoding, producerEncoding, readBareNumber } from './text'

interface InputFormat {
  /** For messages: "The records are …". */
  readonly description: string
  /** Whether a new run with these options may be of this format. */
  suits(options: FormatOptions): boolean
  /** @throws UsageError if the options' schema cannot be used. */
  open(options: FormatOptions): Framing
}

/** By the name that a run stores. A new one takes the format that reads most of its sample, and the first on a tie. */
export const INPUT_FORMATS: Readonly<Record<string, InputFormat>> = {
  own: { description: 'in a format of kafka-tsqr', suits: ({ sampling }) => !sampling?.source, open: ownFraming },
  avro: { description: 'Avro, by --schema', suits: ({ schema }) => schema !== null, open: avroFraming },
  producer: {
    description: 'in the syntax of their --source',
    suits: (options) => isText(options) && !!options.sampling?.source && !!producerNamed(options.sampling.source).parse,
    open: unframed(producerEncoding),
  },
  json: { description: 'JSON', suits: isText, open: unframed(jsonEncoding) },
  registry: {
    description: 'written by the schemas of the registry',
    suits: ({ registry }) => registry !== null,
    open: registryFraming,
  },
  protobuf: { description: 'Protobuf, by --proto', suits: ({ proto }) => !!proto, open: protobufFraming },
  number: {
    description: 'bare numbers',
    suits: (options) => isText(options) && !options.sampling?.source,
    open: unframed(() => ({ family: 'number', read: readBareNumber })),
  },
}

export function formatNamed(name: string): InputFormat {
  if (Object.hasOwn(INPUT_FORMATS, name)) return INPUT_FORMATS[name]
  throw new TsqrError(
    `This run's records are in the format ${excerpt(name)}, which this release cannot read. Upgrade kafka-tsqr.`,
  )
}

function isText({ schema, proto }: FormatOptions): boolean {
  return schema === null && !proto
}

function unframed(encodingFor: (options: FormatOptions) => Encoding): InputFormat['open'] {
  return (options) => {
    const frame = { encoding: encodingFor(options), position: 0 }
    return { frame: () => frame }
  }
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
