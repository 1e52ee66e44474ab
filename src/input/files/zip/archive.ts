// A zip archive: either a workbook, or files of which one is the table.
import { createRequire } from 'node:module'
import { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import type { Entry, ZipFile } from 'yauzl'
import { messageOf, refuse, TsqrError, UsageError } from '../../../support/errors'
import { excerpt, excerpts, forTerminal } from '../../../support/text'
import { folded } from '../../fields/columns'
import { mebibytes } from '../../fields/limits'
import { type Input, inputOf, seekable, startsWith } from '../io/input'
import { asCsv, MAX_WORKBOOK_BYTES, sheetsWithNumbers } from './workbook'

export const ZIP_MAGIC = 'PK\x03\x04'

const MAX_ENTRIES = 10_000
/** Real tables shrink some tens of times. A large file that shrank more than this would only keep us busy. */
const MAX_RATIO = 200
const ANY_RATIO_BYTES = 64 << 20
/** Folders, and what macOS and Windows add of their own. */
const NO_FILE = /\/$|(?:^|\/)(?:\.|__MACOSX\/|Thumbs\.db$|desktop\.ini$)/
const NAMES_SHOWN = 20

/**
 * The table in an archive, or the input itself if it is none. A sheet comes as CSV. An archive may hold a workbook, which
 * is an archive too. @throws UsageError if it is not plain which table is meant.
 */
export async function unpacked(archive: Input, wanted?: string, depth = 0): Promise<Input & { isSheet?: boolean }> {
  if (depth === 2 || !startsWith(archive, ZIP_MAGIC)) return archive
  const { name, notes, opened } = archive
  try {
    const file = await seekable(archive)
    const { fromFdPromise } = createRequire(__filename)('yauzl') as typeof import('yauzl')
    const zip = await fromFdPromise(file.handle.fd, { autoClose: false })
    refuse(zip.entryCount > MAX_ENTRIES, `${name} holds more than ${MAX_ENTRIES} files. Unpack the one to read.`)
    const entries: Entry[] = []
    for await (const entry of zip.eachEntry()) if (!NO_FILE.test(entry.fileName)) entries.push(entry)
    const named = (pattern: RegExp): Entry[] => entries.filter(({ fileName }) => pattern.test(fileName))
    refuse(named(/^xl\/workbook\.bin$|^content\.xml$/)[0], `${name} is an .xlsb or .ods workbook. Save it as .xlsx.`)

    if (named(/^xl\/workbook\.xml$/).length > 0) {
      const parts = named(/\.(?:xml|rels)$/)
      const size = parts.reduce((sum, { uncompressedSize }) => sum + uncompressedSize, 0)
      refuse(
        Math.max(size, file.size) > MAX_WORKBOOK_BYTES,
        `${name} unpacks to more than the limit of ${mebibytes(MAX_WORKBOOK_BYTES)} for a workbook. Save the sheet as CSV.`,
      )
      // The workbook's reader trusts the sizes that an archive declares, whereas unpacking here checks them.
      for (const part of parts) await finished(Readable.from(unpack(zip, part, name)).resume())
      const [title, cells] = chooseTable(await sheetsWithNumbers(file, name), wanted, name, 'sheet')
      const [sheet, chunks] = [excerpt(title), () => Readable.from(asCsv(cells))]
      const note = `The file is an Excel workbook, and its sheet ${sheet} is read.`
      const input = await inputOf({ name: `sheet ${sheet} of ${name}`, notes: [...notes, note], chunks }, opened)
      return { ...input, isSheet: true }
    }

    // A lone file may be a workbook, among whose sheets the flag chooses.
    const [wantedHere, wantedWithin] = entries.length > 1 ? [wanted, undefined] : [undefined, wanted]
    const files = entries.map((entry): [string, Entry] => [entry.fileName, entry])
    const [path, entry] = chooseTable(files, wantedHere, name, 'file')
    const within = `${forTerminal(path)} in ${name}`
    refuse(entry.isEncrypted(), `${within} needs a password. Unpack it first.`)
    refuse(
      entry.uncompressedSize > Math.max(ANY_RATIO_BYTES, MAX_RATIO * entry.compressedSize),
      `${within} unpacks to over ${MAX_RATIO} times its size. If you trust it, pipe it through unzip -p into --input -.`,
    )
    const note = `The file is ${excerpt(path)} in a zip archive.`
    const source = { name: within, notes: [...notes, note], chunks: () => unpack(zip, entry, name) }
    return await unpacked(await inputOf(source, opened), wantedWithin, depth + 1)
  } catch (error) {
    throw explained(error, name)
  }
}

/** The sheet or file that `--table` names, or the only one. A file's folder may be left out. */
function chooseTable<T>(all: [string, T][], wanted: string | undefined, holder: string, noun: string): [string, T] {
  const listed = excerpts(
    all.map(([name]) => name),
    NAMES_SHOWN,
  )
  refuse(all.length === 0, `${holder} has no ${noun} with data.`)
  if (wanted === undefined) {
    refuse(all.length > 1, `${holder} has several ${noun}s: ${listed}. Choose one with --table NAME.`)
    return all[0]
  }
  const exact = all.find(([name]) => name === wanted)
  const alike = exact ? [exact] : all.filter(([name]) => `/${folded(name)}`.endsWith(`/${folded(wanted)}`))
  refuse(
    alike.length !== 1,
    `--table: ${excerpt(wanted)} must be one of the ${noun}s with data in ${holder}: ${listed}.`,
  )
  return alike[0]
}

async function* unpack(zip: ZipFile, entry: Entry, name: string): AsyncIterable<Buffer> {
  const { crc32 } = createRequire(__filename)('@node-rs/crc32') as typeof import('@node-rs/crc32')
  let checksum = 0
  try {
    for await (const chunk of (await zip.openReadStreamPromise(entry)) as AsyncIterable<Buffer>) {
      checksum = crc32(chunk, checksum)
      yield chunk
    }
    if (checksum !== entry.crc32) throw new Error('its checksum is wrong')
  } catch (error) {
    throw explained(error, name)
  }
}

function explained(error: unknown, name: string): Error {
  if (error instanceof TsqrError) return error
  return new UsageError(
    `${name} cannot be unpacked (${forTerminal(messageOf(error))}). Copy it again, or unpack it first.`,
  )
}
