// The first rows of a file or a topic, with the text fields that a run without --by or --pivot never reads.
import type { Options } from '../../config/options'
import type { RowLayout } from '../../input/fields/decoder'
import type { LogRecord } from '../../serde/records/log-record'
import { KEY_FIELD } from '../../input/fields/envelope'
import type { SampleDecoder } from '../../input/fields/samples'
import type { SchemaSource } from '../../input/fields/schema-source'
import type { SourceColumn } from '../../input/fields/table'
import { openFile } from '../../input/files'
import { createSampleDecoder } from '../../input/rows'
import { tableOptionsOf } from '../sources/file-rows'
import { type SampledRow, isNamedAsKey } from './suggest'

const MOST_ROWS = 2000
const MOST_CELLS = 40_000
const MOST_LABELS = 8
const TIME_NAME = /(^|[._ ])(time|timestamp|ts|datetime)$/i
const DATE_NAME = /(^|[._ ])date$/i

export interface Fields {
  /** The numeric ones that the run would use. */
  readonly columns: readonly string[]
  /** Those that might name a device or a sensor. */
  readonly labels: readonly string[]
  /** The field that seems to be the time, or a date and a time. Empty if there is none, or the user has named it. */
  readonly likelyTime: readonly string[]
}

/** `timeFields` is the most that may be guessed to hold the time: a file can have a date and a time apart. */
export function fieldsToSample(all: readonly SourceColumn[], used: readonly string[], timeFields: 0 | 1 | 2): Fields {
  const named = (pattern: RegExp): string[] => all.filter(({ name }) => pattern.test(name)).map(({ name }) => name)
  const [dates, times] = [named(DATE_NAME), named(TIME_NAME)]
  const likely = [...dates.slice(0, 1), ...times.slice(0, 1)]
  const others = all.filter(({ kind }) => kind === 'time').map(({ name }) => name)
  const likelyTime = timeFields === 0 ? [] : likely.length > 0 ? likely.slice(-timeFields) : others.slice(0, 1)
  const labels = all
    .filter(({ name }) => !dates.includes(name) && !times.includes(name))
    .filter(({ name, kind }) => kind === 'text' || (kind === 'number' && isNamedAsKey(name)))
  return {
    columns: used.filter((name) => !likelyTime.includes(name)),
    labels: labels.slice(0, MOST_LABELS).map(({ name }) => name),
    likelyTime,
  }
}

function rowsFor({ columns }: Fields): number {
  return Math.min(MOST_ROWS, Math.ceil(MOST_CELLS / (1 + columns.length)))
}

/** It opens the file anew, so that must be no pipe. */
export async function sampleFileRows(path: string, options: Options, fields: Fields): Promise<SampledRow[]> {
  const file = await openFile(path, options)
  try {
    if (file.format === 'npy') return []
    const time = fields.likelyTime.length > 0 ? fields.likelyTime : options.time
    const table = await file.table({
      ...tableOptionsOf(options),
      time,
      by: fields.labels,
      pivot: [],
      columns: fields.columns,
      exclude: [],
    })
    const used = table.columns
      .map((name, place) => ({ name, place }))
      .filter(({ name }) => fields.columns.includes(name))
    for await (const { rows, values, times, labels = [] } of table.batches(rowsFor(fields))) {
      const sampled = Array.from({ length: rows }, (_, row) => {
        const cells = used.map(({ name, place }) => [name, values[row * table.columns.length + place]] as const)
        return {
          timeMs: times?.[row] ?? NaN,
          labels: Object.fromEntries(fields.labels.map((name, i) => [name, labels[row * fields.labels.length + i]])),
          values: new Map(cells.filter(([, value]) => Number.isFinite(value))),
        }
      })
      // A line that cannot be read has no labels either, and would pass for one more device.
      return sampled.filter((row) => row.values.size > 0)
    }
    return []
  } finally {
    await file.close()
  }
}

/** Each label is read by a decoder that takes it for the device. */
export async function sampleRecordRows(
  records: readonly LogRecord[],
  layout: RowLayout,
  fields: Fields,
  schemas: SchemaSource | null,
): Promise<SampledRow[]> {
  const decoderBy = async (by: string[]): Promise<SampleDecoder> => {
    const sampling = { source: null, by, each: null, pivot: [], value: null, include: fields.columns, exclude: [] }
    const decoder = createSampleDecoder(
      { ...layout, columns: [], time: fields.likelyTime.at(0) ?? layout.time, sampling },
      schemas,
    )
    await decoder.prepare(records)
    return decoder
  }
  const whole = await decoderBy([])
  const names = [...new Set([...fields.labels, KEY_FIELD])]
  const labellers = await Promise.all(names.map((name) => decoderBy([name])))
  return records.slice(0, rowsFor(fields)).flatMap((record) => {
    const reading = firstReading(whole, record)
    if (reading === null) return []
    const labels = Object.fromEntries(names.map((name, i) => [name, firstReading(labellers[i], record)?.device]))
    return [{ ...reading, labels }]
  })
}

function firstReading(
  decoder: SampleDecoder,
  record: LogRecord,
): (Omit<SampledRow, 'labels'> & { device: string }) | null {
  const readings: { device: string; timeMs: number; values: Map<string, number> }[] = []
  decoder.decode(record, {
    reading: (device, timeMs) => readings.push({ device, timeMs, values: new Map() }),
    sample: (column, value) => readings.at(-1)?.values.set(column, value),
    reject() {},
    skip() {},
  })
  return readings.at(0) ?? null
}
