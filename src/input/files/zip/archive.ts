// A zip archive: either a workbook, or files of which one is the table.
import { createRequire } from 'node:module'
import { Readable } from 'node:stream'
import { finished } from 'node:stream/promises'
import type { Entry, ZipFile } from 'yauzl'
import { messageOf, refuse, TsqrError, UsageError } from '../../../support/errors'
import { excerpt, forTerminal } from '../../../support/text'
import { mebibytes } from '../../fields/limits'
import { headOf, type Input, seekable } from '../io/input'
import { chooseTable } from './choice'
import { MAX_WORKBOOK_BYTES, sheetAsCsv } from './workbook'

export const ZIP_MAGIC = 'PK\x03\x04'

const MAX_ENTRIES = 10_000
/** Real tables shrink some tens of times. A large file that shrank more than this would only keep us busy. */
const MAX_RATIO = 200
const ANY_RATIO_BYTES = 64 << 20
/** Folders, and what macOS and Windows add of their own. */
const NO_FILE = /\/$|(?:^|\/)(?:\.|__MACOSX\/|Thumbs\.db$|desktop\.ini$)/

export interface Unpacked {
  readonly input: Input
  readonly note: string
  /** If so, the input is its cells as CSV. */
  readonly isSheet: boolean
  /** Whether `--table` had a choice to make here. */
  readonly hadSeveral: boolean
}

/** The table's bytes. Closing them closes the archive. @throws UsageError if it is not plain which table is meant. */
export async function openArchive(archive: Input, wanted: string | undefined): Promise<Unpacked> {
  const source = await seekable(archive)
  try {
    const { fromFdPromise } = createRequire(__filename)('yauzl') as typeof import('yauzl')
    const zip = await fromFdPromise(source.file.fd, { autoClose: false })
    refuse(
      zip.entryCount > MAX_ENTRIES,
      `${archive.name} holds more than ${MAX_ENTRIES} files. Unpack the one to read.`,
    )
    const entries: Entry[] = []
    for await (const entry of zip.eachEntry()) if (!NO_FILE.test(entry.fileName)) entries.push(entry)
    const has = (pattern: RegExp): boolean => entries.some(({ fileName }) => pattern.test(fileName))
    refuse(has(/^xl\/workbook\.bin$|^content\.xml$/), `${archive.name} is an .xlsb or .ods workbook. Save it as .xlsx.`)
    const inputOf = async (name: string, chunks: () => AsyncIterable<Buffer>): Promise<Input> => {
      const bytes = { lookAhead: chunks, read: chunks }
      return { ...bytes, name, head: await headOf(bytes), gzipped: false, file: null, close: () => source.close() }
    }

    if (has(/^xl\/workbook\.xml$/)) {
      const parts = entries.filter(({ fileName }) => /\.(?:xml|rels)$/.test(fileName))
      const size = parts.reduce((sum, { uncompressedSize }) => sum + uncompressedSize, 0)
      refuse(
        Math.max(size, source.size) > MAX_WORKBOOK_BYTES,
        `${archive.name} unpacks to more than the limit of ${mebibytes(MAX_WORKBOOK_BYTES)} for a workbook. Save the sheet as CSV.`,
      )
      // The workbook's reader trusts the sizes that an archive declares, whereas unpacking here checks them.
      for (const part of parts) await finished(Readable.from(unpack(zip, part, archive.name)).resume())
      const { sheet, chunks } = await sheetAsCsv(source, archive.name, wanted)
      const input = await inputOf(`sheet ${excerpt(sheet)} of ${archive.name}`, chunks)
      const note = `The file is an Excel workbook, and its sheet ${excerpt(sheet)} is read.`
      return { input, note, isSheet: true, hadSeveral: true }
    }

    const [names, hadSeveral] = [entries.map(({ fileName }) => fileName), entries.length > 1]
    // A lone file may be a workbook, among whose sheets the flag chooses.
    const entry = entries[chooseTable(names, hadSeveral ? wanted : undefined, archive.name, 'file')]
    const name = `${forTerminal(entry.fileName)} in ${archive.name}`
    refuse(entry.isEncrypted(), `${name} needs a password. Unpack it first.`)
    refuse(
      entry.uncompressedSize > Math.max(ANY_RATIO_BYTES, MAX_RATIO * entry.compressedSize),
      `${name} unpacks to over ${MAX_RATIO} times its size. If you trust it, pipe it through unzip -p into --input -.`,
    )
    const input = await inputOf(name, () => unpack(zip, entry, archive.name))
    return { input, note: `The file is ${excerpt(entry.fileName)} in a zip archive.`, isSheet: false, hadSeveral }
  } catch (error) {
    await source.close()
    throw explained(error, archive.name)
  }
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
