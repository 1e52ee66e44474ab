// The files of --out that have a line for a row: scores.csv and dead-letters.jsonl.
import { join } from 'node:path'
import { CsvWriter } from '../input/files/csv/writer'
import { OutputFile } from '../input/files/io/output-file'
import { ParquetWriter } from '../input/files/parquet/writer'
import type { LogReader } from '../log/log'
import { type Published, buildsRows, endsOf, readChannel, rowLabel, valuesOf } from '../runs/published'
import type { Run } from '../runs/run'
import { sleep, systemClock } from '../support/clock'
import { isoTime } from '../support/iso-time'
import { type Span, isWithin } from '../support/span'
import { readDeadLetters, toDeadLetterLine } from './dead-letters'
import { Names } from './names'

const SORT_KEYS = 4
const LIVE_POLL_MS = 250

/** Where to begin in each partition, and the one device and the span to keep. */
interface RowReading {
  readonly from?: readonly number[]
  readonly key?: string
  readonly span?: Span
  readonly format?: string
}

/** Every score so far, in the order of the input rows. Rows built from samples go by time, then by key. */
export async function writeScores(folder: string, log: LogReader, run: Run, reading: RowReading): Promise<void> {
  if (!run.channels.includes('scores')) return
  const [{ from, key, span, format }, names] = [reading, new Names()]
  async function* numbers(): AsyncGenerator<number[][]> {
    for await (const all of readChannel(log, run, 'scores', from))
      yield all.flatMap((scores) =>
        key === undefined || scores.key === key ? toNumbers(scores, run, names, span) : [],
      )
  }
  const file = await scoresFile(folder, run, format)
  try {
    for await (const rows of names.sort(numbers(), SORT_KEYS))
      for (const row of rows) await file.writeRow(toCells(row, run, names))
  } finally {
    await file.close()
  }
}

/** Scores as they come, until the signal aborts. A run with no end has no order to wait for. */
export async function followScores(
  folder: string,
  log: LogReader,
  run: Run,
  from: readonly number[],
  signal: AbortSignal,
  format?: string,
): Promise<void> {
  if (!run.channels.includes('scores')) return
  const file = await scoresFile(folder, run, format)
  try {
    for (let last = false; !last;) {
      await sleep(systemClock, LIVE_POLL_MS, signal)
      last = signal.aborted
      const [ends, names] = [await endsOf(log, run, 'scores'), new Names()]
      for (const [partition, end] of ends.entries())
        for await (const scores of valuesOf(log, run, 'scores', { partition, offset: from.at(partition) ?? 0, end }))
          for (const row of toNumbers(scores, run, names)) await file.writeRow(toCells(row, run, names))
      from = ends
      await file.flush()
    }
  } finally {
    await file.close()
  }
}

function scoresFile(folder: string, { settings, manifest }: Run, format?: string): Promise<CsvWriter | ParquetWriter> {
  const row = buildsRows(settings) ? 'time' : manifest.origin === 'file' ? 'integer' : 'text'
  const types = { row, t2: 'number', spe: 'number', alarm: 'integer', top: 'text', time: 'time', key: 'text' } as const
  if (format !== 'parquet') return CsvWriter.create(join(folder, 'scores.csv'), Object.keys(types))
  const columns = Object.entries(types).map(([name, type]) => ({ name, type }))
  return ParquetWriter.create(join(folder, 'scores.parquet'), columns)
}

/** Scores as numbers alone, so that they can be sorted on disk. */
function toNumbers(record: Published<'scores'>, { settings }: Run, names: Names, span?: Span): number[][] {
  const key = names.idOf('sensors' in record ? record.key : '')
  const scores =
    'sensors' in record
      ? record.scores.map((score) => ({ ...score, top: record.sensors.at(score.top.at(0) ?? Infinity) }))
      : record.scores.map((score) => ({
          ...score,
          partition: record.partition,
          offset: record.offset,
          top: score.top[0],
        }))
  return scores
    .filter(({ timeMs }) => isWithin(timeMs, span))
    .map(({ row, partition, offset, index, t2, spe, alarm, top = '', timeMs }) => {
      const order = buildsRows(settings) ? [timeMs, 0, 0, 0] : [row, partition, offset, index]
      return order.concat(key, t2, spe, Number(alarm), names.idOf(top), timeMs)
    })
}

function toCells(numbers: readonly number[], { settings }: Run, names: Names): (string | number | null)[] {
  const [row, partition, offset, index, key, t2, spe, alarm, top, timeMs] = numbers
  const time = isoTime(timeMs)
  const label = buildsRows(settings) ? time : rowLabel({ partition, offset, index, row })
  return [label, t2, spe, alarm, names.all[top], time, names.all[key]]
}

/** No file is made where there are none. */
export async function writeDeadLetters(folder: string, log: LogReader, run: Run, reading: RowReading): Promise<void> {
  const { from, key, span } = reading
  let file: OutputFile | undefined
  try {
    for await (const letters of readDeadLetters(log, run, from, key)) {
      for (const letter of letters.filter(({ timeMs }) => isWithin(timeMs, span))) {
        file ??= await OutputFile.create(join(folder, 'dead-letters.jsonl'))
        await file.append(Buffer.from(`${JSON.stringify(toDeadLetterLine(letter))}\n`))
      }
    }
  } finally {
    await file?.close()
  }
}
