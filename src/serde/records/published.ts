// The records that users read.
import type * as Avro from '#records'
import { confluentHeader } from '../binary/confluent'
import { RecordFormat, hasHeader } from '../binary/record-format'
import type { WindowAnalysis } from './analysis'
import type { RowFault } from './faults'

export type { QRows, Score, Scores, Share } from '#records'
export type DeadLetter = Avro.DeadLetter & RowFault

export interface Result extends Avro.Result {
  readonly analysis: WindowAnalysis | null
}

/** What the results of a single matrix and of a device both have. */
export type Outcome = Pick<Result, keyof Result & keyof Avro.DeviceResult>

/** A registry's id for each of our schemas, by name. Empty for a run without a registry. */
export type SchemaIds = Readonly<Record<string, number>>

/** A format that a run with a registry frames the Confluent way. */
export class PublishedFormat<T extends object> extends RecordFormat<T> {
  write(value: T, ids: SchemaIds): Buffer {
    return this.encode(value, this.headerFor(ids))
  }

  holds(bytes: Buffer, ids: SchemaIds): boolean {
    return hasHeader(bytes, this.headerFor(ids))
  }

  read(bytes: Buffer, ids: SchemaIds): T {
    return this.holds(bytes, ids) ? this.decodeBody(bytes, this.headerFor(ids).length) : this.decode(bytes)
  }

  private headerFor(ids: SchemaIds): Buffer {
    return this.name in ids ? confluentHeader(ids[this.name]) : this.header
  }
}

/** The record itself stays in the input topic, so a dead letter need keep only this much of it. */
const LETTER_HEAD_BYTES = 64 << 10

class DeadLetterFormat extends PublishedFormat<DeadLetter> {
  override write(letter: DeadLetter, ids: SchemaIds): Buffer {
    const [key, value] = [letter.key, letter.value].map((bytes) => bytes?.subarray(0, LETTER_HEAD_BYTES) ?? null)
    const isCut = Math.max(letter.key?.length ?? 0, letter.value?.length ?? 0) > LETTER_HEAD_BYTES
    const detail = isCut ? `${letter.detail} Only the first 64 KiB of the record are kept here.` : letter.detail
    return super.write({ ...letter, key, value, detail }, ids)
  }
}

export const resultFormat = new PublishedFormat<Result>('Result')
export const qRowsFormat = new PublishedFormat<Avro.QRows>('QRows', { pooled: true })
export const deadLetterFormat = new DeadLetterFormat('DeadLetter')
export const scoresFormat = new PublishedFormat<Avro.Scores>('Scores')
