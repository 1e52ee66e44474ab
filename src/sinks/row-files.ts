// The files of --out that have a line for a row or an incident.
import { rename, rm } from 'node:fs/promises'
import { join } from 'node:path'
import { CsvWriter, OutputFile } from '../input/files/output'
import { createParquet, type ParquetWriter } from '../input/files/parquet/writer'
import type { LogReader } from '../log/log'
import { type Published, buildsRows, endsOf, readChannel, rowLabel } from '../runs/published'
import type { Run } from '../runs/run'
import type { Score, Scores } from '../serde/records/published'
import { sleep, systemClock } from '../support/clock'
import { isoTime } from '../support/iso-time'
import { isWithin } from '../support/span'
import { readDeadLetters, toDeadLetterLine } from './dead-letters'
import { latestIncidents, toIncidentResult } from './incidents'
import type { Selection } from './selection'
import { Sorter } from './sorter'

/** Where the device lies among a score's numbers. Those before it give the order of the rows. */
const KEY = 4
const LIVE_POLL_MS = 250

type RowReading = Omit<Selection, 'log' | 'run'> & { readonly format?: string }

/**
 * Every score so far, in the order of the input rows. Rows built from samples go by time, then by key. With `follow` it
 * goes on adding those that come.
 */
export async function writeScores(folder: string, log: LogReader, run: Run, reading: RowReading): Promise<void> {
  if (!run.channels.includes('scores')) return
  const { format, follow } = reading
  const file = await scoresFile(folder, run, format)
  try {
    for (let [from, isLast] = [reading.from, false]; !isLast;) {
      if (follow) await sleep(systemClock, LIVE_POLL_MS, follow)
      isLast = follow?.aborted ?? true
      const to = follow && (await endsOf(log, run, 'scores'))
      for await (const lines of sortedScores(readChannel(log, run, 'scores', { from, to }), run, reading))
        for (const cells of lines) await file.writeRow(cells)
      from = to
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
  return createParquet(join(folder, 'scores.parquet'), columns)
}

/** The cells of each line, in batches. */
async function* sortedScores(batches: AsyncIterable<Published<'scores'>[]>, { settings }: Run, wanted: RowReading) {
  const [sorter, built] = [new Sorter(), buildsRows(settings)]
  const { names } = sorter

  function add(key: string, at: Pick<Scores, 'partition' | 'offset'>, score: Omit<Score, 'top'>, top = ''): void {
    const { row, index, t2, spe, alarm, timeMs } = score
    if (key !== (wanted.key ?? key) || !isWithin(timeMs, wanted.span)) return
    const order = built ? [timeMs, 0, 0, 0] : [row, at.partition, at.offset, index]
    sorter.add(order.concat(names.placeOf(key), t2, spe, Number(alarm), names.placeOf(top), timeMs))
  }

  function cellsOf([row, partition, offset, index, key, t2, spe, alarm, top, timeMs]: number[]) {
    const time = isoTime(timeMs)
    const label = built ? time : rowLabel({ partition, offset, index, row })
    return [label, t2, spe, alarm, names.names[top], time, names.names[key]]
  }

  try {
    for await (const records of batches) {
      for (const record of records) {
        if ('sensors' in record)
          for (const one of record.scores) add(record.key, one, one, record.sensors.at(one.top.at(0) ?? Infinity))
        else for (const one of record.scores) add('', record, one, one.top[0])
      }
    }
    for await (const groups of sorter.groups(KEY)) yield groups.flat().map(cellsOf)
  } finally {
    sorter.spool.close()
  }
}

/** No file is left where there are none. */
export async function writeDeadLetters(folder: string, log: LogReader, run: Run, reading: RowReading): Promise<void> {
  const path = join(folder, 'dead-letters.jsonl')
  if ((await writeLines(path, readDeadLetters(log, run, reading), toDeadLetterLine)) === 0) await rm(path)
}

/** Writes incidents.jsonl anew, with one line for each incident. A run that detects nothing gets no file. */
export async function writeIncidents(folder: string, log: LogReader, run: Run, reading: RowReading): Promise<void> {
  if (!run.channels.includes('incidents')) return
  const path = join(folder, 'incidents.jsonl')
  // A live run writes it again and again, and its readers must never find half of it.
  await writeLines(`${path}.new`, [await latestIncidents(log, run, reading)], toIncidentResult)
  await rename(`${path}.new`, path)
}

/** Resolves with the file's size. */
async function writeLines<T>(path: string, batches: AsyncIterable<T[]> | T[][], lineOf: (value: T) => object) {
  const file = await OutputFile.create(path)
  try {
    for await (const values of batches)
      await file.append(Buffer.from(values.map((value) => `${JSON.stringify(lineOf(value))}\n`).join('')))
    return file.size
  } finally {
    await file.close()
  }
}
