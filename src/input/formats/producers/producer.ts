// What a known producer is. Those of metrics make each sample a plain record of `series`, `value`, `time` and its labels.
import type { RowFault } from '../../../serde/records/faults'
import { SampleKind } from '../../../serde/records/readings'
import { excerpt } from '../../../support/text'
import { numberInText } from '../../fields/cells'
import { type Datum, isFields } from '../../fields/datum'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import type { Unpack, Unpacked } from '../../fields/reading-builder'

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

export const SERIES_FIELDS = { pivot: 'series', value: 'value', time: 'time' } as const
const RESERVED = ['name', 'field', ...Object.values(SERIES_FIELDS)]
const NO_FIELDS: ReadonlyMap<string, unknown> = new Map()
export const MAX_LABELS = 128
/** A sample does not carry its type, but Prometheus keeps these endings for counters. */
export const COUNTER_ENDING = /_(total|count|sum|bucket)$/

export type Labels = readonly (readonly [name: string, value: string])[]
/** `name` is the measurement, metric or plugin, and `field` says which of its numbers this is, if it has several. */
type Namer = (sample: { name: string; field?: string; value: unknown; time: unknown; kind?: SampleKind }) => Unpacked

/**
 * Makes the samples that share these labels. A column is named `name.field{label=value,…}`, without the labels that name
 * the device. Flags can name a label as `LABEL`, or as `group.LABEL` where the plain name is taken.
 * `more` are further fields for flags, which are no part of the name.
 */
export function seriesNamer(labels: Labels, group: string, by: readonly string[], more = NO_FIELDS): Namer {
  if (labels.length > MAX_LABELS) return () => malformed(`a series has more than ${MAX_LABELS} labels`)
  const namesDevice = (name: string): boolean =>
    by.includes(`${group}.${name}`) || (by.includes(name) && !RESERVED.includes(name))
  const own = labels.filter(([name, value]) => value !== '' && !namesDevice(name)).map((label) => label.join('='))
  const suffix = own.length === 0 ? '' : `{${own.sort().join(',')}}`
  const byPath = new Map([...labels, ...labels.map(([name, value]) => [`${group}.${name}`, value] as const)])
  const shared = [more, byPath]
  return ({ name, field, value, time, kind }) => {
    const series = (field === undefined ? name : `${name}.${field}`) + suffix
    if (series.length > MAX_NAME_LENGTH) return malformed(`the name of the series ${excerpt(series)} is too long`)
    return { fields: { name, field, series, value, time }, labels: shared, kind }
  }
}

export function counterIf(isCounter: boolean): SampleKind {
  return isCounter ? SampleKind.counter : SampleKind.gauge
}

export function labelsIn(value: unknown): Labels {
  return isFields(value) ? Object.entries(value).map(([name, text]) => [name, textOf(text)]) : []
}

export function textOf(value: unknown): string {
  return typeof value === 'string' ? value : value == null ? '' : JSON.stringify(value)
}

/** `Number` would throw for some objects, and take null for 0. */
export function numberOf(value: unknown): number {
  return typeof value === 'number' ? value : typeof value === 'string' ? numberInText(value) : NaN
}

export function malformed(detail: string): RowFault {
  return { reason: 'malformed', column: null, detail }
}
