// A sheet of an Excel workbook as CSV, so that its titles, units and totals are found as in any export of it.
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { Readable } from 'node:stream'
import { Worker } from 'node:worker_threads'
import { messageOf, UsageError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'
import type { Seekable } from '../io/input'
import { chooseTable } from './choice'

/** Of XML, once unpacked. That is about three million cells. */
export const MAX_WORKBOOK_BYTES = 128 << 20
const MAX_HEAP_MB = 512
const ROWS_AT_ONCE = 1000

/** The library holds every cell up to the farthest, so one stray cell can take any memory. A thread's is bounded. */
const READ_IN_THREAD = `
  const { parentPort, workerData } = require('node:worker_threads')
  require(workerData.library)(workerData.bytes).then((sheets) => parentPort.postMessage(sheets))`

type Cell = string | number | boolean | Date | null
interface Sheet {
  readonly sheet: string
  readonly data: readonly (readonly Cell[])[]
}

export async function sheetAsCsv(
  source: Seekable,
  name: string,
  wanted: string | undefined,
): Promise<{ sheet: string; chunks: () => AsyncIterable<Buffer> }> {
  const hasNumber = (cell: Cell): boolean =>
    typeof cell === 'number' || (typeof cell === 'string' && /^-?\d/.test(cell))
  const sheets = (await readSheets(source, name)).filter(({ data }) => data.some((row) => row.some(hasNumber)))
  const names = sheets.map((each) => each.sheet)
  const { sheet, data } = sheets[chooseTable(names, wanted, name, 'sheet')]
  function* chunks(): Iterable<Buffer> {
    for (let first = 0; first < data.length; first += ROWS_AT_ONCE) {
      const lines = data.slice(first, first + ROWS_AT_ONCE).map((row) => `${row.map(csvCell).join()}\n`)
      yield Buffer.from(lines.join(''))
    }
  }
  return { sheet, chunks: () => Readable.from(chunks()) }
}

async function readSheets({ file, size }: Seekable, name: string): Promise<Sheet[]> {
  const bytes = new Uint8Array(size)
  await file.read(bytes, 0, size, 0)
  const worker = new Worker(READ_IN_THREAD, {
    eval: true,
    workerData: { library: createRequire(__filename).resolve('read-excel-file/universal'), bytes },
    transferList: [bytes.buffer],
    resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
  })
  try {
    return ((await once(worker, 'message')) as [Sheet[]])[0]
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

function csvCell(cell: Cell): string {
  if (typeof cell === 'string') return `"${cell.replaceAll('"', '""').replace(/\s*[\r\n]\s*/g, ' ')}"`
  if (cell === null || typeof cell !== 'object') return String(cell ?? '')
  // The library rounds a day's fraction down, so a whole second may come a millisecond short.
  const text = new Date(+cell + Number(cell.getUTCMilliseconds() === 999)).toJSON() as string | null
  // A date has no zone, and a time of day falls on the day before the calendar starts.
  return text?.replace(/^(?:1899-12-3\d|1904-01-01)T|T00:00:00\.000Z$|Z$/g, '') ?? ''
}
