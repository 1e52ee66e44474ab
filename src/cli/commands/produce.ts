import { chooseColumns } from '../../config/columns'
import { labelsIn } from '../../config/fleet'
import { tableOptionsOf } from '../../config/layout'
import { uniqueNames } from '../../input/fields/columns'
import type { SourceColumn, TableBatch } from '../../input/fields/table'
import { openTable } from '../../input/files'
import { sortByTime } from '../../input/files/sort'
import type { Table } from '../../input/files/table/rows'
import { rowsPerRecord } from '../../jobs/sources/file-rows'
import { RowWriter } from '../../jobs/sources/row-writer'
import { simulate } from '../../jobs/sources/simulator'
import { type Matrix, rowRange, zeros } from '../../kernels/matrix'
import { sleep, systemClock, unlessAborted, untilAborted } from '../../support/clock'
import { UsageError, refuse } from '../../support/errors'
import { isoTime } from '../../support/iso-time'
import { excerpt } from '../../support/text'
import { type Command, type CommandContext, connected } from '../command'
import { count, leftOutText } from '../format'

/** Paced rows that are due within this time go in one record. */
const PACE_STEP_MS = 20

export const produce: Command = {
  summary: "put a file's rows, or the simulator's, on a topic",
  ownFlags: {
    '--pace': 'send the rows as far apart as --time says',
    '--simulate': 'send simulated rows until stopped',
  },
  examples: ['--input pumps.csv --time datetime --topic pumps --pace', '--simulate --topic telemetry'],
  stopsCleanly: true,
  async run(context) {
    const { options, own, terminal, signal } = context
    const { topic, input } = options
    if (topic === undefined) throw new UsageError('tsqr produce needs --topic NAME.')
    refuse((input !== undefined) === Boolean(own.simulate), 'tsqr produce needs either --input FILE or --simulate.')
    refuse(options.devices && !own.simulate, '--devices needs --simulate.')
    refuse(own.pace && options.time === undefined, '--pace needs --time COLUMN.')
    if (input !== undefined) {
      const table = await unlessAborted(openTable(input, tableOptionsOf(options, terminal)), signal)
      if (table) await produceTable(table, topic, context).finally(() => table.close())
      return
    }
    await connected(context, async (services) => {
      // A fleet sends plain JSON, so it has no schema to register.
      const registry = options.devices === undefined ? services.registry : null
      const to = await RowWriter.open({ ...services, registry }, topic, options)
      terminal.info(`Sending simulated rows to ${topic} on ${services.description}, until stopped.`)
      await simulate(to, services)
    })
  },
}

/** Rows with a time go in order of it, so that none is late. A bad row goes too, with NaN, for jobs to account for. */
async function produceTable(table: Table, topic: string, context: CommandContext): Promise<void> {
  const { options, own, terminal, signal } = context
  const all = table.sourceColumns
  const [columns, [by, pivot], time] = [chooseColumns(options, all, null), labelsIn(all, options), timeNameIn(all)]
  const labelled = [...by, ...pivot]
  for (const note of [...table.notes, ...leftOutText(all, [...columns, ...labelled])]) terminal.info(note)
  // Packed rows hold no text.
  const isJson = labelled.length > 0
  if (isJson) terminal.info(`Each row is a JSON record${time ? `, with its time in ${excerpt(time)}` : ''}.`)
  else if (all.some(({ kind }) => kind === 'text'))
    terminal.info('To send a column of text too, name it with --by or --pivot.')

  /** The record's key is its device, so that each device's rows stay in order. What is missing or bad is null. */
  function sendJson(to: RowWriter, { labels = [], times }: TableBatch, matrix: Matrix, row: number): Promise<void> {
    const texts = labels.slice(row * labelled.length, (row + 1) * labelled.length)
    const record = Object.fromEntries<string | number | null>([
      ...(time && times ? [[time, isoTime(times[row])] as const] : []),
      ...labelled.map((name, j) => [name, texts[j] || null] as const),
      ...columns.map((name, j) => [name, matrix.data[row * matrix.columns + j]] as const),
    ])
    return to.write(Buffer.from(JSON.stringify(record)), Buffer.from(texts.slice(0, by.length).join('/')))
  }

  await connected(context, async (services) => {
    const to = await RowWriter.open({ ...services, registry: isJson ? null : services.registry }, topic, options)
    const [width, places] = [table.columns.length, columns.map((name) => table.columns.indexOf(name))]
    const size = rowsPerRecord(width, time !== undefined)
    const batches = time ? sortByTime(table.batches(size), width, size) : table.batches(size)
    let sent = 0
    let lagMs: number | undefined
    for await (const batch of untilAborted(batches, signal)) {
      const [{ rows, times }, matrix] = [batch, chosenCells(batch, width, places)]
      for (let start = 0, end = rows; start < rows; start = end) {
        if (own.pace && times) {
          // Rows with no time sort first, and are due at once.
          const firstMs = times[start]
          for (end = start + 1; end < rows && times[end] < firstMs + PACE_STEP_MS;) end++
          await to.flush()
          const nowMs = systemClock.nowMs()
          if (!Number.isNaN(firstMs)) await sleep(systemClock, firstMs + (lagMs ??= nowMs - firstMs) - nowMs, signal)
          if (signal.aborted) break
        }
        if (isJson) for (let row = start; row < end; row++) await sendJson(to, batch, matrix, row)
        else await to.writeRows({ columns, matrix, times }, start, end)
        sent += end - start
      }
    }
    await to.flush()
    const what = `${count(sent, 'row')} of ${count(columns.length, 'column')}`
    terminal.info(`Sent ${what} to ${topic} on ${services.description}.`)
  })
}

/** A time that was read from several columns goes under `time`. */
function timeNameIn(all: readonly SourceColumn[]): string | undefined {
  const times = all.filter(({ kind }) => kind === 'time')
  const others = all.filter(({ kind }) => kind !== 'time').map(({ name }) => name)
  return times.length > 1 ? uniqueNames([...others, 'time']).at(-1) : times.at(0)?.name
}

function chosenCells({ rows, values, faults }: TableBatch, width: number, places: readonly number[]): Matrix {
  const chosen = zeros(rows, places.length)
  for (let i = 0, at = 0; i < rows; i++) for (const place of places) chosen.data[at++] = values[i * width + place]
  for (const { index, column } of faults) if (column === null) rowRange(chosen, index, index + 1).data.fill(NaN)
  return chosen
}
