// The records that pass between stages.
import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'

export type { Carry, Decision, Factor, LevelEnd, QBlock, RBlock, Seal, Source as RowSource, Summary } from '#records'
export type Tally = Mutable<Avro.Tally>

export const rBlockFormat = new RecordFormat<Avro.RBlock>('RBlock')
export const sealFormat = new RecordFormat<Avro.Seal>('Seal')
export const levelEndFormat = new RecordFormat<Avro.LevelEnd>('LevelEnd')
export const qBlockFormat = new RecordFormat<Avro.QBlock>('QBlock', { pooled: true })
export const factorFormat = new RecordFormat<Avro.Factor>('Factor')
export const carryFormat = new RecordFormat<Avro.Carry>('Carry')
export const decisionFormat = new RecordFormat<Avro.Decision>('Decision')

/** No fewer bytes than the source takes when encoded. */
export function sourceBytes(source: Avro.Source): number {
  return 48 + (source.key?.length ?? 0) + source.times.byteLength
}
