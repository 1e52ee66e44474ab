import type { Datum } from '../../fields/datum'
import type { Unpack } from '../../fields/reading-builder'

/** A known source of records: a decoder, and defaults for a fleet's flags. Each is listed in index.ts. */
export interface Producer {
  /** The value of `--source`. */
  readonly name: string
  /** For messages: "The records are …". */
  readonly description: string
  /** Its own syntax, if it has one besides JSON. A string says why the bytes are not in it. */
  readonly parse?: (bytes: Buffer) => Datum | string
  /** Whether a record is plainly of this producer. */
  readonly recognises: (datum: Datum) => boolean
  /** `by` are the fields that name the device, and so are no part of a series' name. `scoped` is that of `Sampling`. */
  readonly unpacker: (by: readonly string[], scoped: readonly string[]) => Unpack
  /** Whether a record without a value is routine, and no fault. */
  readonly skipsTombstones?: boolean
  /** For a producer whose records are samples of series, made by `seriesNamer`. */
  readonly series?: {
    /** The field that names the device. */
    readonly by: string
    /** How long it may hold a sample back while later ones go out. */
    readonly flushMs: number
    /** Whether it marks counters by their names alone, so that a sample may show some to be gauges. */
    readonly guessesCounters?: boolean
    /** The lists of `--rate` and `--scoped`, where only a sample can tell. */
    readonly listsFrom?: (sample: readonly Datum[]) => { rate?: string[]; scoped?: string[] }
    /** Warnings about the devices that `by` gives. @throws UsageError if it plainly mixes several. */
    readonly checkDevices?: (sample: readonly Datum[]) => string[]
  }
}
