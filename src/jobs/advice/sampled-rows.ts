// The first rows of a file or a topic, with the text fields that a run without --by or --pivot never reads.
import { stat } from 'node:fs/promises'
import { tableOptionsOf } from '../../config/layout'
import type { Options } from '../../config/options'
import type { Services } from '../../drivers/services'
import { KEY_FIELD } from '../../input/fields/envelope'
import { openFile } from '../../input/files'
import type { RowLayout } from '../../input/rows'
import { collect } from '../../support/groups'
import { silentLogger } from '../../support/logger'
import { type TopicStart, readingsIn, recordsIn, sampleTopic } from '../sources/sample'
import type { SampledRow } from './suggest'

const MOST_ROWS = 2000
const MOST_CELLS = 40_000

export type TopicInput = TopicStart & { readonly services: Services }

export interface Fields {
  /** The numeric ones that the run would use. */
  readonly columns: readonly string[]
  /** Those that might name a device or a sensor. */
  readonly labels: readonly string[]
  /** The user's, or else those that seem to hold the time. */
  readonly time: readonly string[]
}

function rowsFor({ columns }: Fields): number {
  return Math.min(MOST_ROWS, Math.ceil(MOST_CELLS / (1 + columns.length)))
}

export async function sampleFileRows(path: string, options: Options, fields: Fields): Promise<SampledRow[]> {
  // A pipe cannot be read a second time, and /dev/stdin may share its position with the run's own reader.
  if (path === '-' || path.startsWith('/dev/') || !(await stat(path)).isFile()) return []
  const { columns, labels: by } = fields
  const file = await openFile(path, options)
  try {
    if (file.format === 'npy') return []
    const time = fields.time.length > 0 ? fields.time : undefined
    const guessed = { time, by, pivot: [], columns, exclude: [] }
    const table = await file.table({ ...tableOptionsOf(options, silentLogger), ...guessed })
    const used = [...table.columns.entries()].filter(([, name]) => columns.includes(name))
    for await (const { rows, values, times, labels = [] } of table.batches(rowsFor(fields))) {
      const sampled = Array.from({ length: rows }, (_, row) => {
        const cells = used.map(([place, name]) => [name, values[row * table.columns.length + place]] as const)
        return {
          timeMs: times?.[row] ?? NaN,
          labels: Object.fromEntries(by.map((name, i) => [name, labels[row * by.length + i]])),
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
export async function sampleTopicRows(start: TopicInput, layout: RowLayout, fields: Fields): Promise<SampledRow[]> {
  const { log, registry } = start.services
  if (layout.format === 'own') return []
  const records = (await sampleTopic(log, start)).flatMap(recordsIn).slice(0, rowsFor(fields))
  const names = [...new Set([...fields.labels, KEY_FIELD])]
  const readers = [[], ...names.map((name) => [name])].map(async (by) => {
    const sampling = { source: null, by, each: null, pivot: [], value: null, include: fields.columns, exclude: [] }
    const own = { ...layout, columns: [], time: layout.time ?? fields.time.at(0) ?? null, sampling }
    const found = await collect(readingsIn([{ partition: 0, records }], own, registry?.forTopic(start.topic) ?? null))
    return found.map(({ readings }) => readings.at(0))
  })
  const [whole, ...labelled] = await Promise.all(readers)
  return whole.flatMap((reading, row) => {
    const labels = Object.fromEntries(names.map((name, i) => [name, labelled[i][row]?.device]))
    const values = new Map(reading?.samples.map(([column, value]) => [column, value]))
    return reading ? { timeMs: reading.timeMs, labels, values } : []
  })
}
