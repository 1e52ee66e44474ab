// The files that a command writes, but for Parquet.
import assert from 'node:assert'
import { open, type FileHandle } from 'node:fs/promises'
import { release, retain } from '../../kernels/buffer-pool'
import { type Matrix, rowRange } from '../../kernels/matrix'
import { bytesOf } from '../../serde/binary/doubles'
import { messageOf, TsqrError, UsageError } from '../../support/errors'
import { forTerminal } from '../../support/text'
import { SLOT, fillTemplate, numberText } from '../numbers/template'

const CHUNK_BYTES = 1 << 18
const CELLS_AT_ONCE = 1 << 14
/** The magic, the version, and the length of the dictionary that makes the header 128 bytes. */
const NPY_PREFIX = '\x93NUMPY\x01\x00\x76\x00'

/** A file written front to back, in chunks. One write runs behind the caller, so that producing and writing overlap. */
export class OutputFile {
  /** Of all that has been appended. */
  size = 0
  private sent = 0
  private readonly unsent: Uint8Array[] = []
  private pending = Promise.resolve()

  protected constructor(
    private readonly path: string,
    private readonly handle: FileHandle,
  ) {}

  static async create(path: string): Promise<OutputFile> {
    return new OutputFile(path, await replaceFile(path))
  }

  /** Await each call: that is the backpressure. Large `bytes` are not copied, so they must stay as they are. */
  async append(bytes: Uint8Array): Promise<void> {
    this.unsent.push(bytes.length < CHUNK_BYTES ? Buffer.from(bytes) : retain(bytes))
    if ((this.size += bytes.length) - this.sent >= CHUNK_BYTES) await this.send()
  }

  flush(): Promise<void> {
    return this.send().then(() => this.pending)
  }

  /** Takes back all that was appended since the file had this size. */
  async truncate(size: number): Promise<void> {
    await this.flush()
    await this.handle.truncate(size)
    this.size = this.sent = size
  }

  close(): Promise<void> {
    return this.flush().finally(() => this.handle.close())
  }

  /** Resolves once the write before this one is done. */
  private send(): Promise<void> {
    const [earlier, position, pieces] = [this.pending, this.sent, this.unsent.splice(0)]
    const bytes = pieces.length === 1 ? pieces[0] : Buffer.concat(pieces)
    this.sent = this.size
    this.pending = earlier.then(() => this.writeAt(bytes, position)).then(() => pieces.forEach(release))
    // A failure is reported by the next call.
    this.pending.catch(() => {})
    return earlier
  }

  private async writeAt(bytes: Uint8Array, position: number): Promise<void> {
    try {
      for (let at = 0; at < bytes.length;)
        at += (await this.handle.write(bytes, at, bytes.length - at, position + at)).bytesWritten
    } catch (error) {
      // Callers append whole lines, so this leaves no line cut short.
      await this.handle.truncate(position).catch(() => {})
      throw new TsqrError(`Cannot write ${forTerminal(this.path)}: ${messageOf(error)}`)
    }
  }
}

function replaceFile(path: string): Promise<FileHandle> {
  return open(path, 'w').catch((error: unknown) => {
    throw new UsageError(`Cannot create ${forTerminal(path)}: ${forTerminal(messageOf(error))}`)
  })
}

/** Writes CSV whose numbers read back to the same doubles. */
export class CsvWriter extends OutputFile {
  static override async create(path: string, header: readonly string[] = []): Promise<CsvWriter> {
    const writer = new CsvWriter(path, await replaceFile(path))
    await writer.writeRow(header)
    return writer
  }

  writeRow(cells: readonly (string | number | null)[]): Promise<void> {
    return this.append(Buffer.from(cells.map(csvCell).join(',') + '\n'))
  }

  /**
   * One line for each row: `leadingCells(row)`, then its numbers, then empty cells up to `width` numbers.
   * The leading cells are written as they are, with no comma at their end, so they must hold no text of a user's.
   */
  async writeMatrix(matrix: Matrix, leadingCells: (row: number) => string, width: number): Promise<void> {
    const { rows, columns } = matrix
    const rest = `${`,${SLOT}`.repeat(columns)}${','.repeat(Math.max(0, width - columns))}\n`
    const step = Math.ceil(CELLS_AT_ONCE / (1 + Math.max(width, columns)))
    for (let first = 0; first < rows; first += step) {
      const end = Math.min(rows, first + step)
      let template = ''
      for (let row = first; row < end; row++) template += leadingCells(row) + rest
      const lines = fillTemplate(template, rowRange(matrix, first, end).data)
      await this.append(lines)
      release(lines)
    }
  }
}

/** One cell. Text that a spreadsheet would run as a formula gains a leading apostrophe. */
function csvCell(cell: string | number | null): string {
  if (cell === null) return ''
  if (typeof cell === 'number') return numberText(cell)
  // Where the list separator is a semicolon, a spreadsheet starts a new cell after each one.
  const text = forTerminal(cell).replace(/(^|;)(?=[\s"]*[=+\-@＝＋－＠])/g, "$1'")
  return /[",;]|^\s|\s$/.test(text) ? `"${text.replaceAll('"', '""')}"` : text
}

type Parts = AsyncIterable<{ matrix: Matrix }>

/** Writes a C-order float64 array. A file that ends early keeps its full shape, so that NumPy refuses it. */
export async function writeNpy(path: string, [rows, columns]: readonly [number, number], parts: Parts): Promise<void> {
  const file = await OutputFile.create(path)
  try {
    const fields = `{'descr': '<f8', 'fortran_order': False, 'shape': (${rows}, ${columns}), }`
    await file.append(Buffer.from(`${(NPY_PREFIX + fields).padEnd(127)}\n`, 'latin1'))
    for await (const { matrix } of parts) {
      assert(matrix.columns === columns && (rows -= matrix.rows) >= 0, 'A block does not fit the declared shape')
      await file.append(bytesOf(matrix.data))
    }
  } finally {
    await file.close()
  }
}
