// The records that users read.
import type * as Avro from '#records'
import { RecordFormat, type SchemaIds } from '../binary/record-format'
import type { WindowAnalysis } from './analysis'
import type { RowFault } from './faults'

export type { QRows, Score, Scores, Share } from '#records'
export type { SchemaIds }
export type DeadLetter = Avro.DeadLetter & RowFault

export interface Result extends Avro.Result {
  readonly analysis: WindowAnalysis | null
}

/** What the results of a single matrix and of a device both have. */
export type Outcome = Pick<Result, keyof Result & keyof Avro.DeviceResult>

/** The record itself stays in the input topic, so a dead letter need keep only this much of it. */
const LETTER_HEAD_BYTES = 64 << 10

class DeadLetterFormat extends RecordFormat<DeadLetter> {
  override write(letter: DeadLetter, ids: SchemaIds): Buffer {
    const [key, value] = [letter.key, letter.value].map((bytes) => bytes?.subarray(0, LETTER_HEAD_BYTES) ?? null)
    const isCut = Math.max(letter.key?.length ?? 0, letter.value?.length ?? 0) > LETTER_HEAD_BYTES
    const detail = isCut ? `${letter.detail} Only the first 64 KiB of the record are kept here.` : letter.detail
    return super.write({ ...letter, key, value, detail }, ids)
  }
}

export const resultFormat = new RecordFormat<Result>('Result')
export const qRowsFormat = new RecordFormat<Avro.QRows>('QRows', { pooled: true })
export const deadLetterFormat: RecordFormat<DeadLetter> = new DeadLetterFormat('DeadLetter')
export const scoresFormat = new RecordFormat<Avro.Scores>('Scores')
