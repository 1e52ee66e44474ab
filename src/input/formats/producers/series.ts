// What the producers of metrics share: each sample becomes a plain record of `series`, `value`, `time` and its labels.
import { excerpt } from '../../../support/text'
import { numberInText } from '../../fields/cells'
import { isFields } from '../../fields/datum'
import type { RowFault } from '../../../serde/records/faults'
import type { SampleKind } from '../../../serde/records/readings'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import type { Unpacked } from '../../fields/reading-builder'

export const SERIES_FIELDS = { pivot: 'series', value: 'value', time: 'time' } as const
const RESERVED = ['name', 'field', ...Object.values(SERIES_FIELDS)]
export const MAX_LABELS = 128

export type Labels = readonly (readonly [name: string, value: string])[]

export interface SeriesSample {
  /** The measurement, metric or plugin, and which of its numbers this is, if it has several. */
  readonly name: string
  readonly field?: string
  readonly value: unknown
  readonly time: unknown
  readonly kind?: SampleKind
}

/**
 * Makes the samples that share these labels. A column is named `name.field{label=value,…}`, without the labels that name
 * the device. Flags can name a label as `LABEL`, or as `group.LABEL` where the plain name is taken.
 * `more` are further fields for flags, which are no part of the name.
 */
export function seriesNamer(
  labels: Labels,
  group: string,
  by: readonly string[],
  more: ReadonlyMap<string, unknown> = new Map(),
): (sample: SeriesSample) => Unpacked {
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
