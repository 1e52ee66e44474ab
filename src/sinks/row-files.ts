// The files of --out that have a line for a row: scores.csv and dead-letters.jsonl.
import { join } from 'node:path'
import { type Matrix, fromRows, toRows } from '../kernels/matrix'
import { Cursor } from '../log/cursor'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { CsvWriter } from '../input/files/csv/writer'
import { OutputFile } from '../input/files/io/output-file'
import { ParquetWriter } from '../input/files/parquet/writer'
import { sortRows } from '../input/files/sort/external-sort'
import { type DeviceScores, deviceScoresFormat } from '../serde/records/detection'
import { type Score, type Scores, scoresFormat } from '../serde/records/published'
import { sleep, systemClock } from '../support/clock'
import { isoTime } from '../support/iso-time'
import { valueOf } from '../topology/stage'
import { type Span, isWithin } from '../support/span'
import { readDeadLetters, toDeadLetterLine } from './dead-letters'
import { type FormatReader, buildsRows, compareKeys, endsOf, readChannel, rowLabel } from './published'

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
  async function* matrices(): AsyncGenerator<Matrix> {
    for await (const records of readChannel(log, run, { channel: 'scores', format: lines.format, from }))
      yield lines.toNumbers(
        records.filter((record) => key === undefined || record.key === key),
        span,
      )
  }
  const csv = await scoresFile(folder, run, format)
  try {
    let tied: number[][] = []
    for await (const sorted of sortRows(matrices(), SORT_KEYS, 4096)) {
      for (const row of toRows(sorted)) {
        if (tied.length > 0 && !(lines.built && tied[0][0] === row[0])) {
          await lines.write(csv, lines.byKey(tied))
          tied = []
        }
        tied.push(row)
      }
    }
    await lines.write(csv, lines.byKey(tied))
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
          const records = (await cursor.fetch(LIVE_POLL_MS)).map((one) => lines.format.read(valueOf(one), schemaIds))
          await lines.write(csv, toRows(lines.toNumbers(records)))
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
  readonly built: boolean
  private readonly names: string[] = []
  private readonly ids = new Map<string, number>()

  constructor({ settings }: Run) {
    this.format = settings.fleet ? deviceScoresFormat : scoresFormat
    this.built = buildsRows(settings)
  }

  toNumbers(records: readonly (Scores | DeviceScores)[], span?: Span): Matrix {
    const rows = records.flatMap((record) =>
      'sensors' in record
        ? record.scores.map((score) => [
            ...(this.built ? [score.timeMs, 0, 0, 0] : [score.row, score.partition, score.offset, score.index]),
            ...this.measures(score, record.sensors[score.top[0]], record.key),
          ])
        : record.scores.map((score) => [
            ...[score.row, record.partition, record.offset, score.index],
            ...this.measures(score, score.top[0], ''),
          ]),
    )
    return fromRows(
      rows.filter((row) => isWithin(row[SORT_KEYS + 4], span)),
      SORT_KEYS + 6,
    )
  }

  byKey(rows: number[][]): number[][] {
    return rows.sort((a, b) => compareKeys(this.names[a[a.length - 1]], this.names[b[b.length - 1]]))
  }

  async write(csv: ScoresFile, rows: readonly number[][]): Promise<void> {
    for (const [row, partition, offset, index, t2, spe, alarm, top, timeMs, key] of rows) {
      const time = isoTime(timeMs)
      const label = this.built ? time : rowLabel({ partition, offset, index, row })
      await csv.writeRow([label, t2, spe, alarm, this.names[top], time, this.names[key]])
    }
  }

  private measures(
    { t2, spe, alarm, timeMs }: Pick<Score, 't2' | 'spe' | 'alarm' | 'timeMs'>,
    top: string | undefined,
    key: string,
  ): number[] {
    return [t2, spe, Number(alarm), this.idOf(top ?? ''), timeMs, this.idOf(key)]
  }

  private idOf(name: string): number {
    const id = this.ids.get(name) ?? this.names.push(name) - 1
    this.ids.set(name, id)
    return id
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
