// How a run's records are read: as rows, or for a fleet as readings, each of which is one device's samples at one time.
import type { RowFault } from '../../serde/records/faults'
import type { LogRecord, RecordTable } from '../../serde/records/log-record'
import type { SampleSink } from '../../serde/records/readings'
import type { RoutedBuilder } from '../../serde/records/routed'
import type { TimeSpelling } from './time-parser'

/** The rows of one record. A decoder may reuse this object and its arrays, so it holds until the next `decode`. */
export interface DecodedRows {
  /** A record that cannot be read at all is one row with a fault. */
  readonly rows: number
  /** True if `--where` leaves this record out. Only `rows` is meaningful then. */
  readonly skipped: boolean
  /** Where `--where` leaves out only some rows of a packed record: 1 for each of those, which has no fault. */
  readonly skippedRows?: Uint8Array | null
  /**
   * Row-major, the run's columns in the run's order. Every value of a row without a fault is finite.
   * It may be empty if every row has a fault, and it may be the record's own memory: do not write to it.
   */
  readonly values: Float64Array
  /** Each row's event time in whole milliseconds, or one time for all. NaN where unknown: that row has a `no-time` fault. */
  readonly times: Float64Array | number
  /** For a file's rows: each row's number, or the first of a consecutive run. 0 for any other record. */
  readonly rowNumbers: Float64Array | number
  /** By row index; null if there are none. */
  readonly faults: ReadonlyMap<number, RowFault> | null
}

export interface RowDecoder {
  /**
   * Fetches the schemas that these records name. Call it before decoding them, since it may forget any others.
   * @throws UnavailableError while the registry cannot answer, so that an outage never makes dead letters.
   */
  prepare(records: readonly LogRecord[]): Promise<void>
  /**
   * Never throws on bad data, and gives the same answer whenever it is asked.
   * @throws TsqrError for a record of ours that a later release wrote.
   */
  decode(record: LogRecord): DecodedRows
}

export interface SampleDecoder extends Pick<RowDecoder, 'prepare'> {
  /** Never throws on bad data, keeps no state between records, and gives the same answer whenever it is asked. */
  decode(record: LogRecord, sink: SampleSink): void
  /**
   * The same two for a whole fetch, and far quicker for flat JSON. It readies the records from `first` on, and returns
   * where it stopped. Those must be decoded in order.
   */
  open(records: RecordTable, first: number): Promise<number>
  decodeAt(place: number, sink: SampleSink): void
  /**
   * The records after the one just decoded often differ from it only in their one sample. This adds any such to its
   * group, and returns the place of the last that is done with.
   */
  addAlike(place: number, group: RoutedBuilder): number
}

/** The `.proto` text of `--proto`, the files that it imports, and the full name of the records' message. */
export interface ProtoSchema {
  readonly text: string
  readonly imports: readonly string[]
  readonly message: string | null
}

/** How a run reads its input records. Plain JSON with no secrets: it is stored with the run. */
export interface RowLayout extends Omit<TimeSpelling, 'dateOrder'> {
  /** A name in `INPUT_FORMATS`. */
  readonly format: string
  /** The Avro schema's JSON text, for the format `avro`. */
  readonly schema: string | null
  /** The matrix's columns, by name or dotted path. */
  readonly columns: readonly string[]
  /** Those of the columns that hold true and false, which are read as 1 and 0. */
  readonly booleans?: readonly string[]
  /** For records of ours that name no columns: the width that each must have. */
  readonly width: number | null
  /** The time field. Null means the time that a record of ours holds, or else the record's timestamp. */
  readonly time: string | null
  readonly timezone: string | null
  readonly missing: readonly string[]
  /** Each `--where FIELD=VALUE`. All must hold. */
  readonly where: readonly { readonly field: string; readonly value: string }[] | null
  readonly proto?: ProtoSchema | null
  /** Present for a fleet. `columns` then holds only those known at the start, which come first; it may be empty. */
  readonly sampling?: Sampling
}

export type FieldSelection = Omit<RowLayout, 'format' | 'schema' | 'width'>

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
