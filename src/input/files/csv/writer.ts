import { release } from '../../../kernels/buffer-pool'
import { type Matrix, rowRange } from '../../../kernels/matrix'
import { forTerminal } from '../../../support/text'
import { SLOT, fillTemplate, numberText } from '../../numbers/template'
import { OutputFile } from '../io/output-file'

const CHUNK_BYTES = 1 << 18
/** Enough to fill a chunk. */
const CELLS_AT_ONCE = 1 << 14

/** Writes CSV whose numbers read back to the same doubles. Await each call: that is the backpressure. */
export class CsvWriter {
  private readonly unsent: Buffer[] = []
  private unsentBytes = 0

  private constructor(private readonly file: OutputFile) {}

  /** Replaces any file at `path`. */
  static async create(path: string, header: readonly string[]): Promise<CsvWriter> {
    const writer = new CsvWriter(await OutputFile.create(path))
    await writer.writeRow(header)
    return writer
  }

  writeRow(cells: readonly (string | number | null)[]): Promise<void> {
    return this.write(Buffer.from(cells.map(csvCell).join(',') + '\n'))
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
      await this.write(fillTemplate(template, rowRange(matrix, first, end).data))
    }
  }

  /** The size in bytes of all that has been written, for `truncate`. */
  position(): number {
    return this.file.size + this.unsentBytes
  }

  /** Takes back everything written since `position()` gave this value. */
  async truncate(position: number): Promise<void> {
    await this.send()
    await this.file.truncate(position)
  }

  async flush(): Promise<void> {
    await this.send()
    await this.file.flush()
  }

  async close(): Promise<void> {
    try {
      await this.send()
    } finally {
      await this.file.close()
    }
  }

  /** It takes the lines over. */
  private async write(lines: Buffer): Promise<void> {
    this.unsent.push(lines)
    this.unsentBytes += lines.length
    if (this.unsentBytes >= CHUNK_BYTES) await this.send()
  }

  private send(): Promise<void> {
    const pieces = this.unsent.splice(0)
    this.unsentBytes = 0
    const sending = this.file.append(pieces.length === 1 ? pieces[0] : Buffer.concat(pieces))
    pieces.forEach(release)
    return sending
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
