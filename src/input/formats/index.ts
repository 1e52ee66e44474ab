import { TsqrError } from '../../support/errors'
import { excerpt } from '../../support/text'
import type { RowLayout } from '../fields/decoder'
import { avroFraming } from './avro-format'
import type { Framing } from './encoding'
import { ownFrameOf } from './own-format'
import { producerNamed } from './producers'
import { protobufFraming } from './protobuf-format'
import { registryFraming, type SchemaSource } from './registry'
import { JSON_ENCODING, NUMBER_ENCODING, producerEncoding, unframed } from './text'

/** What the user has said of the records' format. */
export interface FormatOptions extends Pick<RowLayout, 'schema' | 'proto'> {
  readonly sampling?: { readonly source: string | null }
}

interface InputFormat {
  /** For messages: "The records are …". */
  readonly description: string
  /** Whether a new run with these options may be of this format. */
  suits(options: FormatOptions, schemas: SchemaSource | null): boolean
  /** @throws UsageError if the options' schema cannot be used. */
  open(options: FormatOptions, schemas: SchemaSource | null): Framing
}

/** By the name that a run stores. A new one takes the format that reads most of its sample, and the first on a tie. */
export const INPUT_FORMATS: Readonly<Record<string, InputFormat>> = {
  own: { description: 'in a format of kafka-tsqr', suits: ({ sampling }) => !sampling?.source, open: ownFraming },
  avro: { description: 'Avro, by --schema', suits: ({ schema }) => schema !== null, open: avroFraming },
  producer: {
    description: 'in the syntax of their --source',
    suits: (options) => isText(options) && !!options.sampling?.source && !!producerNamed(options.sampling.source).parse,
    open: ({ sampling }) => unframed(producerEncoding(producerNamed(sampling?.source ?? ''))),
  },
  json: { description: 'JSON', suits: isText, open: () => unframed(JSON_ENCODING) },
  registry: {
    description: 'written by the schemas of the registry',
    suits: (_, schemas) => schemas !== null,
    open: (_, schemas) => registryFraming(schemas),
  },
  protobuf: { description: 'Protobuf, by --proto', suits: ({ proto }) => !!proto, open: protobufFraming },
  number: {
    description: 'bare numbers',
    suits: (options) => isText(options) && !options.sampling?.source,
    open: () => unframed(NUMBER_ENCODING),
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

/** Our Row, PackedRows and FileRows. They may have either framing, when only some of their producers use a registry. */
function ownFraming(_: FormatOptions, schemas: SchemaSource | null): Framing {
  const registry = schemas && registryFraming(schemas)
  return {
    ...registry,
    isOurs: true,
    frame(record, value) {
      const frame = ownFrameOf(value) ?? registry?.frame(record, value)
      return typeof frame === 'object' ? frame : 'it is not framed as a Row, PackedRows or FileRows record'
    },
  }
}
