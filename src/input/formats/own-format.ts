// Our Row, PackedRows and FileRows.
import type { InputFormat } from '../fields/input-format'
import { ownFrameOf } from './own/encoding'
import { OwnParser } from './own/parser'
import { RegistryFraming } from './registry-format'

export const ownFormat: InputFormat = {
  name: 'own',
  description: 'in a format of kafka-tsqr',
  suits: ({ sampling }) => !sampling?.source,
  open(_, schemas) {
    // They may have either framing, when some of their producers use a registry and some do not.
    const registry = schemas && new RegistryFraming(schemas)
    const parser = new OwnParser()
    return {
      prepare: async (records) => registry?.prepare(records),
      frame(record, value) {
        const frame = ownFrameOf(value) ?? registry?.frame(record, value)
        return typeof frame === 'object' ? frame : 'it is not framed as a Row, PackedRows or FileRows record'
      },
      refuseLater: (value) => parser.refuseLaterSingleObject(value),
    }
  },
}
