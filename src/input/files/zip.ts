// A zip archive: either a workbook, or files of which one is the table.
import { once } from 'node:events'
import { createRequire } from 'node:module'
import { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import { Worker } from 'node:worker_threads'
import type { Entry } from 'yauzl'
import { chunks } from '../../support/chunks'
import { refuse, UsageError } from '../../support/errors'
import { collect } from '../../support/groups'
import { excerpt, excerpts, forTerminal } from '../../support/text'
import { folded } from '../fields/columns'
import { mebibytes } from '../fields/limits'
import { explained, type Input, inputOf, type Seekable, seekable } from './io/input'

export const ZIP_MAGIC = 'PK\x03\x04'

const MAX_ENTRIES = 10_000
/** Real tables shrink some tens of times. A large file that shrank more than this would only keep us busy. */
const MAX_RATIO = 200
const ANY_RATIO_BYTES = 64 << 20
/** Folders, and what macOS and Windows add of their own. */
const NO_FILE = /\/$|(?:^|\/)(?:\.|__MACOSX\/|Thumbs\.db$|desktop\.ini$)/
const NAMES_SHOWN = 20
/** Of XML, once unpacked. That is about three million cells. */
const MAX_WORKBOOK_BYTES = 128 << 20
const MAX_HEAP_MB = 512
const ROWS_AT_ONCE = 1000

/** The library holds every cell up to the farthest, so one stray cell can take any memory. A thread's is bounded. */
const READ_IN_THREAD = `
  const { parentPort, workerData } = require('node:worker_threads')
  require(workerData.library)(workerData.bytes).then((sheets) => parentPort.postMessage(sheets))`

const load = createRequire(__filename)

type Cell = string | number | boolean | Date | null

/**
 * The table in an archive, or the input itself if it is none. An archive may hold a workbook, which is an archive too.
 * A sheet comes as CSV, so that its titles, units and totals are found as in any export of it.
 * @throws UsageError if it is not plain which table is meant.
 */
export async function unpacked(archive: Input, wanted?: string, depth = 0): Promise<Input & { isSheet?: boolean }> {
  if (depth === 2 || !archive.head.startsWith(ZIP_MAGIC)) return archive
  const { name, notes, opened } = archive
  const fail = (error: unknown): never => {
    throw explained(error, (cause) => `${name} cannot be unpacked (${cause}). Copy it again, or unpack it first.`)
  }
  const inner = (innerName: string, note: string, chunks: Input['chunks']): Promise<Input> =>
    inputOf({ name: innerName, notes: [...notes, note], chunks }, opened)
  const [file, { fromFdPromise }] = [await seekable(archive), load('yauzl') as typeof import('yauzl')]
  const zip = await fromFdPromise(file.handle.fd, { autoClose: false }).catch(fail)
  refuse(zip.entryCount > MAX_ENTRIES, `${name} holds more than ${MAX_ENTRIES} files. Unpack the one to read.`)
  const entries = (await collect(zip.eachEntry()).catch(fail)).filter(({ fileName }) => !NO_FILE.test(fileName))
  const named = (pattern: RegExp): Entry[] => entries.filter(({ fileName }) => pattern.test(fileName))
  refuse(named(/^xl\/workbook\.bin$|^content\.xml$/)[0], `${name} is an .xlsb or .ods workbook. Save it as .xlsx.`)

  async function* unpack(entry: Entry): AsyncIterable<Buffer> {
    const { crc32 } = load('@node-rs/crc32') as typeof import('@node-rs/crc32')
    let checksum = 0
    try {
      for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
        checksum = crc32(chunk, checksum)
        yield chunk
      }
    } catch (error) {
      fail(error)
    }
    if (checksum !== entry.crc32) fail('its checksum is wrong')
  }

  if (named(/^xl\/workbook\.xml$/).length > 0) {
    const parts = named(/\.(?:xml|rels)$/)
    const size = parts.reduce((sum, { uncompressedSize }) => sum + uncompressedSize, 0)
    const tooLarge = `unpacks to more than the limit of ${mebibytes(MAX_WORKBOOK_BYTES)} for a workbook`
    refuse(Math.max(size, file.size) > MAX_WORKBOOK_BYTES, `${name} ${tooLarge}. Save the sheet as CSV.`)
    // The workbook's reader trusts the sizes that an archive declares, whereas unpacking here checks them.
    for (const part of parts) await finished(Readable.from(unpack(part)).resume())
    const [title, cells] = chooseTable(await sheetsWithNumbers(file, name), wanted, name, 'sheet')
    const sheet = excerpt(title)
    const note = `The file is an Excel workbook, and its sheet ${sheet} is read.`
    return { ...(await inner(`sheet ${sheet} of ${name}`, note, () => Readable.from(asCsv(cells)))), isSheet: true }
  }

  // A lone file may be a workbook, among whose sheets the flag chooses.
  const [wantedHere, wantedWithin] = entries.length > 1 ? [wanted, undefined] : [undefined, wanted]
  const files = entries.map((entry): [string, Entry] => [entry.fileName, entry])
  const [path, entry] = chooseTable(files, wantedHere, name, 'file')
  const within = `${forTerminal(path)} in ${name}`
  refuse(entry.isEncrypted(), `${within} needs a password. Unpack it first.`)
  const isTooLarge = entry.uncompressedSize > Math.max(ANY_RATIO_BYTES, MAX_RATIO * entry.compressedSize)
  const remedy = 'If you trust it, pipe it through unzip -p into --input -.'
  refuse(isTooLarge, `${within} unpacks to over ${MAX_RATIO} times its size. ${remedy}`)
  const note = `The file is ${excerpt(path)} in a zip archive.`
  return unpacked(await inner(within, note, () => unpack(entry)), wantedWithin, depth + 1)
}

/** The sheet or file that `--table` names, or the only one. A file's folder may be left out. */
function chooseTable<T>(all: [string, T][], wanted: string | undefined, holder: string, noun: string): [string, T] {
  const names = all.map(([name]) => name)
  const listed = excerpts(names, NAMES_SHOWN)
  refuse(all.length === 0, `${holder} has no ${noun} with data.`)
  if (wanted === undefined) {
    refuse(all.length > 1, `${holder} has several ${noun}s: ${listed}. Choose one with --table NAME.`)
    return all[0]
  }
  const alike = all.filter(([name]) => `/${folded(name)}`.endsWith(`/${folded(wanted)}`))
  const chosen = all.find(([name]) => name === wanted) ?? (alike.length === 1 && alike[0])
  if (chosen) return chosen
  throw new UsageError(`--table: ${excerpt(wanted)} must be one of the ${noun}s with data in ${holder}: ${listed}.`)
}

/** Each sheet's name and rows. */
async function sheetsWithNumbers({ handle, size }: Seekable, name: string): Promise<[string, Cell[][]][]> {
  const bytes = new Uint8Array(size)
  await handle.read(bytes, 0, size, 0)
  const worker = new Worker(READ_IN_THREAD, {
    eval: true,
    workerData: { library: load.resolve('read-excel-file/universal'), bytes },
    transferList: [bytes.buffer],
    resourceLimits: { maxOldGenerationSizeMb: MAX_HEAP_MB },
  })
  const hasNumber = (cell: Cell): boolean => typeof cell !== 'object' && /^-?\d/.test(String(cell))
  try {
    const [sheets] = (await once(worker, 'message')) as [{ sheet: string; data: Cell[][] }[]]
    return sheets.filter(({ data }) => data.some((row) => row.some(hasNumber))).map(({ sheet, data }) => [sheet, data])
  } catch (error) {
    const isTooLarge = (error as NodeJS.ErrnoException).code === 'ERR_WORKER_OUT_OF_MEMORY'
    const reason = isTooLarge ? `its cells, up to the farthest, take over ${MAX_HEAP_MB} MiB` : error
    throw explained(reason, (cause) => `The workbook ${name} cannot be read: ${cause}. Save the sheet as CSV.`)
  } finally {
    await worker.terminate()
  }
}

function* asCsv(rows: Cell[][]): Iterable<Buffer> {
  for (const some of chunks(rows, ROWS_AT_ONCE))
    yield Buffer.from(some.map((row) => `${row.map(csvCell).join()}\n`).join(''))
}

function csvCell(cell: Cell): string {
  if (typeof cell === 'string') return `"${cell.replaceAll('"', '""').replace(/\s*[\r\n]\s*/g, ' ')}"`
  if (cell === null || typeof cell !== 'object') return String(cell ?? '')
  // The library rounds a day's fraction down, so a whole second may come a millisecond short.
  const text = new Date(+cell + Number(cell.getUTCMilliseconds() === 999)).toJSON() as string | null
  // A date has no zone, and a time of day falls on the day before the calendar starts.
  return text?.replace(/^(?:1899-12-3\d|1904-01-01)T|T00:00:00\.000Z$|Z$/g, '') ?? ''
}
