import { open, realpath, rm, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { CsvWriter, OutputFile, writeNpy } from '../input/files/output'
import { JsonLines } from '../input/numbers/json-text'
import { UsageError, messageOf } from '../support/errors'
import { makeFolders } from '../support/folders'
import { forTerminal } from '../support/text'
import type { Settings } from '../topology/settings'
import { TallParquet, writeWindowsParquet } from './parquet-files'
import type { TallParts } from './q-order'
import type { WindowResult } from './window-result'

/** An earlier run's file must not pass for this one's. */
const OUR_FILES = [
  ...['windows', 'dead-letters', 'incidents'].map((name) => `${name}.jsonl`),
  ...['q', 'u', 'scores'].map((name) => `${name}.csv`),
  ...['q', 'u', 'scores', 'windows'].map((name) => `${name}.parquet`),
  ...['q', 'u'].map((name) => `${name}.npy`),
  'report.html',
]

/** Makes the folder, and refuses one where the output would replace a file that the command reads. */
export async function checkFolder(path: string, read: readonly (string | undefined)[]): Promise<void> {
  await makeFolders(path).catch(cannot('make the folder', path))
  const real = (file: string): Promise<string> => realpath(file).catch(() => '')
  const written = await Promise.all(OUR_FILES.map((name) => real(join(path, name))))
  for (const file of read.filter((name) => name !== undefined)) {
    const found = await real(file)
    if (found && written.includes(found))
      throw new UsageError(`--out would replace ${forTerminal(file)}, which this command reads. Choose another folder.`)
  }
}

function cannot(action: string, path: string): (error: unknown) => never {
  return (error) => {
    const cause = forTerminal(messageOf(error))
    throw new UsageError(`--out: cannot ${action} ${forTerminal(path)} (${cause}). Choose another.`)
  }
}

/** The windows and the tall factor in the folder that --out names. It takes a window's rows of Q, and then its line. */
export class OutFolder {
  private windows = 0
  private readonly unflushed = new JsonLines()
  private csv: CsvWriter | null = null
  private parquet: TallParquet | null = null
  /** How many numbers each line of the CSV has room for. */
  private width = 0
  /** The sizes of the two files when each last ended with the same whole window. */
  private complete = { csvBytes: 0, lineBytes: 0 }

  private constructor(
    private readonly tallPath: string,
    private readonly letter: 'q' | 'u',
    private readonly linesPath: string,
    private readonly lines: OutputFile,
  ) {}

  static async create(path: string, settings: Settings, format: 'csv' | 'parquet' | 'npy'): Promise<OutFolder> {
    await makeFolders(path).catch(cannot('make the folder', path))
    const removals = OUR_FILES.map((name) => rm(join(path, name), { force: true }))
    await Promise.all(removals).catch(cannot('replace the files in', path))
    const letter = settings.svd ? 'u' : 'q'
    const linesPath = join(path, 'windows.jsonl')
    const lines = await OutputFile.create(linesPath)
    const folder = new OutFolder(join(path, `${letter}.${format}`), letter, linesPath, lines)
    const width = settings.fleet ? 0 : settings.layout.columns.length
    if (!settings.rOnly && format === 'csv') await folder.startCsv(width)
    if (!settings.rOnly && format === 'parquet') folder.parquet = new TallParquet(folder.tallPath, letter, width)
    return folder
  }

  /** Makes room for a window of this many columns. Devices differ in theirs, so the lines so far may need padding. */
  private async widen(narrowCsv: CsvWriter, width: number): Promise<CsvWriter> {
    const padding = ','.repeat(width - this.width)
    await this.flush()
    await narrowCsv.close()
    this.complete.csvBytes = 0
    // The open file can still be read once its name is gone.
    const narrow = await open(this.tallPath)
    try {
      await rm(this.tallPath)
      const csv = await this.startCsv(width)
      for await (const line of narrow.readLines({ autoClose: false }))
        if (!line.startsWith('window,')) await csv.append(Buffer.from(`${line}${padding}\n`))
      await this.flush()
      return csv
    } finally {
      await narrow.close()
    }
  }

  /** If the rows fail midway, none of them is kept. */
  async writeTall(parts: TallParts, { rows, r, columns }: WindowResult): Promise<void> {
    if (this.parquet) return this.parquet.write(parts, this.windows + 1, columns.length)
    if (this.csv === null) {
      return writeNpy(this.tallPath, [rows, r?.length ?? 0], parts).catch(async (error: unknown) => {
        await rm(this.tallPath, { force: true })
        throw error
      })
    }
    const csv = columns.length > this.width ? await this.widen(this.csv, columns.length) : this.csv
    const before = csv.size
    try {
      for await (const { matrix, labelOf } of parts)
        await csv.writeMatrix(matrix, (row) => `${this.windows + 1},${labelOf(row)}`, this.width)
    } catch (error) {
      await csv.truncate(before)
      throw error
    }
  }

  /** The line is written by the next `flush`. */
  writeWindow(window: object): void {
    this.windows++
    this.unflushed.add(window)
  }

  /** Whoever sees a window's line finds its rows complete. */
  async flush(): Promise<void> {
    const lines = this.unflushed.take()
    await this.csv?.flush()
    await this.lines.append(lines)
    await this.lines.flush()
    if (this.windows > 0) this.complete = { csvBytes: this.csv?.size ?? 0, lineBytes: this.lines.size }
  }

  /** After a failed write it takes back whatever follows the last whole window, and throws. */
  async close(): Promise<void> {
    try {
      await this.flush()
    } catch (error) {
      await Promise.allSettled([this.csv?.close(), this.lines.close()])
      const { csvBytes, lineBytes } = this.complete
      await truncate(this.linesPath, lineBytes)
      await (csvBytes > 0 ? truncate(this.tallPath, csvBytes) : rm(this.tallPath, { force: true }))
      throw error
    }
    await Promise.all([this.csv?.close(), this.parquet?.close(), this.lines.close()])
    if (this.tallPath.endsWith('.parquet'))
      await writeWindowsParquet(this.linesPath, this.linesPath.replace(/jsonl$/, 'parquet'))
  }

  private async startCsv(width: number): Promise<CsvWriter> {
    this.width = width
    const names = Array.from({ length: width }, (_, j) => `${this.letter}${j + 1}`)
    return (this.csv = await CsvWriter.create(this.tallPath, ['window', 'row', ...names]))
  }
}
