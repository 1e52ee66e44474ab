// A sheet of an Excel workbook as CSV, so that its titles, units and totals are found as in any export of it.
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { Worker } from 'node:worker_threads'
import { chunks } from '../../../support/chunks'
import { messageOf, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'
import type { Seekable } from '../io/input'

/** Of XML, once unpacked. That is about three million cells. */
export const MAX_WORKBOOK_BYTES = 128 << 20
const MAX_HEAP_MB = 512
const ROWS_AT_ONCE = 1000

/** The library holds every cell up to the farthest, so one stray cell can take any memory. A thread's is bounded. */
const READ_IN_THREAD = `
  const { parentPort, workerData } = require('node:worker_threads')
  require(workerData.library)(workerData.bytes).then((sheets) => parentPort.postMessage(sheets))`

type Cell = string | number | boolean | Date | null

/** Each sheet's name and rows. */
export async function sheetsWithNumbers({ handle, size }: Seekable, name: string): Promise<[string, Cell[][]][]> {
  const bytes = new Uint8Array(size)
  await handle.read(bytes, 0, size, 0)
  const worker = new Worker(READ_IN_THREAD, {
    eval: true,
    workerData: { library: createRequire(__filename).resolve('read-excel-file/universal'), bytes },
    transferList: [bytes.buffer],
    resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
  })
  try {
    const [sheets] = (await once(worker, 'message')) as [{ sheet: string; data: Cell[][] }[]]
    return sheets.filter(({ data }) => data.some((row) => row.some(hasNumber))).map(({ sheet, data }) => [sheet, data])
  } catch (error) {
    const isTooLarge = (error as NodeJS.ErrnoException).code === 'ERR_WORKER_OUT_OF_MEMORY'
    const cause = isTooLarge
      ? `its cells, up to the farthest, take over ${MAX_HEAP_MB} MiB`
      : forTerminal(messageOf(error))
    throw new UsageError(`The workbook ${name} cannot be read: ${cause}. Save the sheet as CSV.`)
  } finally {
    await worker.terminate()
  }
}

export function* asCsv(rows: Cell[][]): Iterable<Buffer> {
  for (const some of chunks(rows, ROWS_AT_ONCE))
    yield Buffer.from(some.map((row) => `${row.map(csvCell).join()}\n`).join(''))
}

function hasNumber(cell: Cell): boolean {
  return typeof cell === 'number' || (typeof cell === 'string' && /^-?\d/.test(cell))
}

function csvCell(cell: Cell): string {
  if (typeof cell === 'string') return `"${cell.replaceAll('"', '""').replace(/\s*[\r\n]\s*/g, ' ')}"`
  if (cell === null || typeof cell !== 'object') return String(cell ?? '')
  // The library rounds a day's fraction down, so a whole second may come a millisecond short.
  const text = new Date(+cell + Number(cell.getUTCMilliseconds() === 999)).toJSON() as string | null
  // A date has no zone, and a time of day falls on the day before the calendar starts.
  return text?.replace(/^(?:1899-12-3\d|1904-01-01)T|T00:00:00\.000Z$|Z$/g, '') ?? ''
}
