// The files of --out that have a line for a row: scores.csv and dead-letters.jsonl.
import { join } from 'node:path'
import { Cursor } from '../log/cursor'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { CsvWriter } from '../input/files/csv/writer'
import { OutputFile } from '../input/files/io/output-file'
import { ParquetWriter } from '../input/files/parquet/writer'
import { type DeviceScores, deviceScoresFormat } from '../serde/records/detection'
import { type Scores, scoresFormat } from '../serde/records/published'
import { sleep, systemClock } from '../support/clock'
import { isoTime } from '../support/iso-time'
import { valueOf } from '../topology/stage'
import { type Span, isWithin } from '../support/span'
import { readDeadLetters, toDeadLetterLine } from './dead-letters'
import { Names } from './names'
import { type FormatReader, buildsRows, endsOf, readChannel, rowLabel } from './published'

const SORT_KEYS = 4
const LIVE_POLL_MS = 250

/** Where to begin in each partition, and the one device and the span to keep. */
interface RowReading {
  readonly from?: readonly number[]
  readonly key?: string
  readonly span?: Span
  readonly format?: string
}

type ScoresFile = CsvWriter | ParquetWriter

function scoresFile(folder: string, { settings, manifest }: Run, format?: string): Promise<ScoresFile> {
  const row = buildsRows(settings) ? 'time' : manifest.origin === 'file' ? 'integer' : 'text'
  const types = { row, t2: 'number', spe: 'number', alarm: 'integer', top: 'text', time: 'time', key: 'text' } as const
  if (format !== 'parquet') return CsvWriter.create(join(folder, 'scores.csv'), Object.keys(types))
  return ParquetWriter.create(
    join(folder, 'scores.parquet'),
    Object.entries(types).map(([name, type]) => ({ name, type })),
  )
}

/** Every score so far, in the order of the input rows. Rows built from samples go by time, then by key. */
export async function writeScores(
  folder: string,
  log: LogReader,
  run: Run,
  { from, key, span, format }: RowReading,
): Promise<void> {
  if (!run.channels.includes('scores')) return
  const lines = new ScoreLines(run)
  async function* numbers(): AsyncGenerator<number[][]> {
    for await (const records of readChannel(log, run, { channel: 'scores', format: lines.format, from }))
      yield records.flatMap((record) => (key === undefined || record.key === key ? lines.toNumbers(record, span) : []))
  }
  const csv = await scoresFile(folder, run, format)
  try {
    for await (const rows of lines.names.sort(numbers(), SORT_KEYS)) await lines.write(csv, rows)
  } finally {
    await csv.close()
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
  const { schemaIds } = run.manifest
  const csv = await scoresFile(folder, run, format)
  const cursors: Cursor[] = []
  try {
    for (let last = false; !last;) {
      await sleep(systemClock, LIVE_POLL_MS, signal)
      last = signal.aborted
      for (const [partition, end] of (await endsOf(log, run, 'scores')).entries()) {
        const at = run.at({ channel: 'scores', partition })
        const cursor = (cursors[partition] ??= new Cursor(log, at, from.at(partition) ?? 0, { schemaIds }))
        while (cursor.position < end) {
          const lines = new ScoreLines(run)
          for (const record of await cursor.fetch(LIVE_POLL_MS))
            await lines.write(csv, lines.toNumbers(lines.format.read(valueOf(record), schemaIds)))
        }
      }
      await csv.flush()
    }
  } finally {
    await csv.close()
  }
}

/** Turns scores into numbers alone, so that they can be sorted on disk, and those into lines. */
class ScoreLines {
  readonly format: FormatReader<Scores | DeviceScores>
  readonly names = new Names()
  private readonly built: boolean

  constructor({ settings }: Run) {
    this.format = settings.fleet ? deviceScoresFormat : scoresFormat
    this.built = buildsRows(settings)
  }

  toNumbers(record: Scores | DeviceScores, span?: Span): number[][] {
    const { names, built } = this
    const key = names.idOf('sensors' in record ? record.key : '')
    const scores =
      'sensors' in record
        ? record.scores.map((score) => ({ ...score, top: record.sensors.at(score.top.at(0) ?? Infinity) }))
        : record.scores.map((score) => ({
            ...score,
            partition: record.partition,
            offset: record.offset,
            top: score.top.at(0),
          }))
    return scores
      .filter(({ timeMs }) => isWithin(timeMs, span))
      .map(({ row, partition, offset, index, t2, spe, alarm, top = '', timeMs }) => {
        const order = built ? [timeMs, 0, 0, 0] : [row, partition, offset, index]
        return order.concat(key, t2, spe, Number(alarm), names.idOf(top), timeMs)
      })
  }

  async write(csv: ScoresFile, rows: readonly number[][]): Promise<void> {
    for (const [row, partition, offset, index, key, t2, spe, alarm, top, timeMs] of rows) {
      const time = isoTime(timeMs)
      const label = this.built ? time : rowLabel({ partition, offset, index, row })
      await csv.writeRow([label, t2, spe, alarm, this.names.all[top], time, this.names.all[key]])
    }
  }
}

/** No file is made where there are none. */
export async function writeDeadLetters(
  folder: string,
  log: LogReader,
  run: Run,
  { from, key, span }: RowReading,
): Promise<void> {
  let file: OutputFile | undefined
  try {
    for await (const all of readDeadLetters(log, run, from, key)) {
      const letters = all.filter(({ timeMs }) => isWithin(timeMs, span))
      if (letters.length === 0) continue
      file ??= await OutputFile.create(join(folder, 'dead-letters.jsonl'))
      await file.append(jsonLines(letters.map(toDeadLetterLine)))
    }
  } finally {
    await file?.close()
  }
}

export function jsonLines(values: readonly unknown[]): Buffer {
  return Buffer.from(values.map((value) => `${JSON.stringify(value)}\n`).join(''))
}
