// Rows that missed their window are published as further parts of it.
import type * as Avro from '#records'
import { RecordFormat } from '../binary/record-format'

export type { LatePart, LateQRows } from '#records'
/** What a part and the pieces of its Q have in common, and no other part has. */
export type PartName = Pick<Avro.LatePart, 'key' | 'window' | 'first'>

export const latePartsFormat = new RecordFormat<Avro.LateParts>('LateParts', { version: 3 })
export const lateQFormat = new RecordFormat<Avro.LateQ>('LateQ', { version: 3 })
