import { open, realpath, rm, truncate } from 'node:fs/promises'
import { join } from 'node:path'
import { range } from '../analysis/dense'
import { Spool } from '../input/files/io/spool'
import { CsvWriter, OutputFile, writeNpy } from '../input/files/output'
import { JsonLines } from '../input/numbers/json-text'
import { UsageError, messageOf } from '../support/errors'
import { makeFolders } from '../support/folders'
import { forTerminal } from '../support/text'
import type { Settings } from '../topology/settings'
import { type Waiting, writeTallParquet, writeWindowsParquet } from './parquet-files'
import type { TallParts } from './q-order'
import type { WindowResult } from './window-result'

type Format = 'csv' | 'parquet' | 'npy'

const LINES = 'windows.jsonl'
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
  private readonly letter = this.settings.svd ? 'u' : 'q'
  private readonly tallPath = join(this.path, `${this.letter}.${this.format}`)
  private windows = 0
  private readonly unflushed = new JsonLines()
  private csv: CsvWriter | null = null
  private readonly forParquet = { rows: new Spool(), failed: new Set<number>() }
  /** How many numbers each row of Q has room for. */
  private width = this.settings.fleet ? 0 : this.settings.layout.columns.length
  /** The sizes of the two files when each last ended with the same whole window. */
  private complete = { csvBytes: 0, lineBytes: 0 }

  private constructor(
    private readonly path: string,
    private readonly settings: Settings,
    private readonly format: Format,
    private readonly lines: OutputFile,
  ) {}

  static async create(path: string, settings: Settings, format: Format): Promise<OutFolder> {
    await makeFolders(path).catch(cannot('make the folder', path))
    const removals = OUR_FILES.map((name) => rm(join(path, name), { force: true }))
    await Promise.all(removals).catch(cannot('replace the files in', path))
    const folder = new OutFolder(path, settings, format, await OutputFile.create(join(path, LINES)))
    if (!settings.rOnly && format === 'csv') await folder.startCsv()
    return folder
  }

  /** If the rows fail midway, none of them is kept. */
  async writeTall(parts: TallParts, { rows, r, columns }: WindowResult): Promise<void> {
    if (columns.length > this.width) await this.widen(columns.length)
    const [window, { csv, width }, before] = [this.windows + 1, this, this.csv?.size ?? 0]
    try {
      if (this.format === 'npy') await writeNpy(this.tallPath, [rows, r?.length ?? 0], parts)
      else
        for await (const { matrix, labelOf } of parts) {
          if (csv) await csv.writeMatrix(matrix, (row) => `${window},${labelOf(row)}`, width)
          else this.forParquet.rows.put({ window, labels: range(matrix.rows).map(labelOf), matrix } satisfies Waiting)
        }
    } catch (error) {
      if (this.format === 'parquet') this.forParquet.failed.add(window)
      else await (csv?.truncate(before) ?? rm(this.tallPath, { force: true }))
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
    const [linesPath, { rows, failed }] = [join(this.path, LINES), this.forParquet]
    try {
      await this.flush()
    } catch (error) {
      await Promise.allSettled([this.csv?.close(), this.lines.close()])
      const { csvBytes, lineBytes } = this.complete
      await truncate(linesPath, lineBytes)
      await (csvBytes > 0 ? truncate(this.tallPath, csvBytes) : rm(this.tallPath, { force: true }))
      throw error
    }
    await Promise.all([this.csv?.close(), this.lines.close()])
    if (this.format !== 'parquet') return
    if (!this.settings.rOnly)
      await writeTallParquet(this.tallPath, this.names, rows, failed).finally(() => rows.close())
    await writeWindowsParquet(linesPath, join(this.path, 'windows.parquet'))
  }

  private get names(): string[] {
    return range(this.width).map((j) => `${this.letter}${j + 1}`)
  }

  private async startCsv(): Promise<CsvWriter> {
    return (this.csv = await CsvWriter.create(this.tallPath, ['window', 'row', ...this.names]))
  }

  /** Makes room for a window of this many columns. Devices differ in theirs, so the lines so far may need padding. */
  private async widen(width: number): Promise<void> {
    const padding = ','.repeat(width - this.width)
    this.width = width
    if (this.csv === null) return
    await this.flush()
    await this.csv.close()
    this.complete.csvBytes = 0
    // The open file can still be read once its name is gone.
    const narrow = await open(this.tallPath)
    try {
      await rm(this.tallPath)
      const csv = await this.startCsv()
      for await (const line of narrow.readLines({ autoClose: false }))
        if (!line.startsWith('window,')) await csv.append(Buffer.from(`${line}${padding}\n`))
      await this.flush()
    } finally {
      await narrow.close()
    }
  }
}
