// Rows that missed their window are published as further parts of it.
import type * as Avro from '#records'
import { PublishedFormat } from './published'

export type { LatePart, LateQRows } from '#records'
/** What a part and the pieces of its Q have in common, and no other part has. */
export type PartName = Pick<Avro.LatePart, 'key' | 'window' | 'first'>

export const latePartsFormat = new PublishedFormat<Avro.LateParts>('LateParts', { version: 3 })
export const lateQFormat = new PublishedFormat<Avro.LateQ>('LateQ', { version: 3 })
