// How a fleet's records are read: as readings, each of which is one device's samples at one time.
import type { SampleKind, SampleSink } from '../../serde/records/readings'
import type { RoutedBuilder } from '../../serde/records/routed'
import type { Datum, Fields } from './datum'
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord, RecordTable } from '../../serde/records/log-record'

/** The part of a run's layout that only a fleet has. Plain JSON: it is stored with the run. */
export interface Sampling {
  /** The known producer whose records these are, or null for the user's own. */
  readonly source: string | null
  /** The fields whose values, joined by `/`, name the device. With none, there is one device, named ''. */
  readonly by: readonly string[]
  readonly each: string | null
  /** The fields whose values, joined by `.`, name a sample's column. With none, each numeric field is a column. */
  readonly pivot: readonly string[]
  readonly value: string | null
  /** Names or `*` patterns of the columns to keep, in the order wanted. Null keeps all. */
  readonly include: readonly string[] | null
  readonly exclude: readonly string[]
  /** Names or patterns of the series that are no counters, whatever their producer says. */
  readonly gauge?: readonly string[]
  /** Names or patterns of OpenTelemetry's metrics whose columns are named for their scope too. */
  readonly scoped?: readonly string[]
}

/** The flags of a fleet that say what its fields are. */
export type SamplingChoices = Pick<Sampling, 'source' | 'each' | 'by' | 'pivot'>

export interface SampleDecoder {
  /** As `RowDecoder.prepare`. */
  prepare(records: readonly LogRecord[]): Promise<void>
  /** Never throws on bad data, keeps no state between records, and gives the same answer whenever it is asked. */
  decode(record: LogRecord, sink: SampleSink): void
  /** The same two for a whole fetch, and far quicker for flat JSON. Its records must be decoded in order. */
  open(records: RecordTable): Promise<void>
  decodeAt(place: number, sink: SampleSink): void
  /**
   * The records after the one just decoded often differ from it only in their one sample. This adds any such to its
   * group, and returns the place of the last that is done with.
   */
  addAlike(place: number, group: RoutedBuilder): number
}

/** One plain record out of a known producer's. */
export interface PlainRecord {
  readonly fields: Fields
  /** Further fields that flags may name, by their paths. Many records share them, so they are not copied into each. */
  readonly labels?: readonly ReadonlyMap<string, unknown>[]
  readonly kind?: SampleKind
}

/** A part of a known producer's record, or why it cannot be read, or null if it is skipped. */
export type Unpacked = PlainRecord | RowFault | null

/** Takes a known producer's record apart. A string says why it is none of that producer's. `timestamp` is the record's. */
export type Unpack = (datum: Datum, timestamp: Date) => readonly Unpacked[] | string
