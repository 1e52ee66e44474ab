import { release } from '../../../kernels/buffer-pool'
import { type Matrix, rowRange } from '../../../kernels/matrix'
import { forTerminal } from '../../../support/text'
import { SLOT, fillTemplate, numberText } from '../../numbers/template'
import { OutputFile, replaceFile } from '../io/output-file'

const CELLS_AT_ONCE = 1 << 14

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
