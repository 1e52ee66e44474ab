// The records that users read. The files in schemas/ say what each field means.
import { confluentHeader } from '../binary/confluent'
import { RecordFormat, hasHeader } from '../binary/record-format'
import type { RowFault } from './faults'
import type { WindowAnalysis } from './analysis'
import type { Origin } from './fleet-state'
import type { QBlock, Tally } from './pipeline'

export type Share = Readonly<Pick<Tally, 'partition' | 'rows' | 'blocks' | 'firstOffset' | 'lastOffset'>>

/** What the results of a single matrix and of a device both have. */
export interface Outcome {
  readonly window: number
  readonly start: number | null
  readonly end: number | null
  readonly kernel: string
  readonly error: string | null
  readonly rows: number
  readonly rejected: number
  readonly columns: readonly string[]
  readonly columnMeans: readonly number[]
  readonly analysis: WindowAnalysis | null
}

export interface Result extends Outcome {
  readonly algo: string
  readonly refine: boolean
  readonly skipped: number
  readonly partitions: readonly Share[]
}

export interface QRows extends Omit<QBlock, 'round' | 'index'> {
  readonly partition: number
}

export interface DeadLetter extends Origin, RowFault {
  readonly timeMs: number | null
  readonly key: Buffer | null
  readonly value: Buffer | null
  readonly values: Float64Array
}

export interface Score {
  readonly index: number
  readonly row: number
  readonly timeMs: number
  readonly t2: number
  readonly spe: number
  readonly alarm: boolean
  readonly top: readonly string[]
}

export interface Scores {
  readonly partition: number
  readonly offset: number
  readonly key: Buffer | null
  readonly scores: readonly Score[]
}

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
export const qRowsFormat = new PublishedFormat<QRows>('QRows', { pooled: true })
export const deadLetterFormat = new DeadLetterFormat('DeadLetter')
export const scoresFormat = new PublishedFormat<Scores>('Scores')
