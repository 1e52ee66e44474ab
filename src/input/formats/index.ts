import { TsqrError } from '../../support/errors'
import { excerpt } from '../../support/text'
import type { InputFormat } from '../fields/input-format'
import { avroFormat } from './avro-format'
import { ownFrameOf } from './own/encoding'
import { refuseLaterSingleObject } from './own/parser'
import { protobufFormat } from './protobuf-format'
import { registryFormat, RegistryFraming } from './registry-format'
import { jsonFormat, numberFormat, producerFormat } from './text-formats'

/** Our Row, PackedRows and FileRows. They may have either framing, when only some of their producers use a registry. */
const ownFormat: InputFormat = {
  name: 'own',
  description: 'in a format of kafka-tsqr',
  suits: ({ sampling }) => !sampling?.source,
  open(_, schemas) {
    const registry = schemas && new RegistryFraming(schemas)
    return {
      prepare: async (records) => registry?.prepare(records),
      frame(record, value) {
        const frame = ownFrameOf(value) ?? registry?.frame(record, value)
        return typeof frame === 'object' ? frame : 'it is not framed as a Row, PackedRows or FileRows record'
      },
      refuseLater: refuseLaterSingleObject,
    }
  },
}

/** A new run takes the one that reads most of its sample, and the first of them on a tie. */
export const INPUT_FORMATS: readonly InputFormat[] = [
  ownFormat,
  avroFormat,
  producerFormat,
  jsonFormat,
  registryFormat,
  protobufFormat,
  numberFormat,
]

export function formatNamed(name: string): InputFormat {
  const format = INPUT_FORMATS.find((known) => known.name === name)
  if (format) return format
  throw new TsqrError(
    `This run's records are in the format ${excerpt(name)}, which this release cannot read. Upgrade kafka-tsqr.`,
  )
}
