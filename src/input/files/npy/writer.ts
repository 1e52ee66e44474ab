import assert from 'node:assert'
import type { Matrix } from '../../../kernels/matrix'
import { bytesOf } from '../../../serde/binary/doubles'
import { OutputFile } from '../io/output-file'

const HEADER_BYTES = 128
const PREFIX = '\x93NUMPY\x01\x00'

/** Writes a C-order float64 .npy file of a known shape, some rows at a time. */
export class NpyWriter {
  private rowsWritten = 0

  private constructor(
    private readonly file: OutputFile,
    private readonly rows: number,
    private readonly columns: number,
  ) {}

  /** Replaces any file at `path`. */
  static async create(path: string, rows: number, columns: number): Promise<NpyWriter> {
    const file = await OutputFile.create(path)
    await file.append(header(rows, columns))
    return new NpyWriter(file, rows, columns)
  }

  /** Writes straight from the matrix's memory, which must stay as it is until the next `write` or `close` resolves. */
  async write(matrix: Matrix): Promise<void> {
    if (matrix.columns !== this.columns || this.rowsWritten + matrix.rows > this.rows) {
      const room = `${this.rows - this.rowsWritten}×${this.columns}`
      assert.fail(`A ${matrix.rows}×${matrix.columns} block does not fit the remaining ${room}`)
    }
    this.rowsWritten += matrix.rows
    await this.file.append(bytesOf(matrix.data))
  }

  /** A file closed early keeps the full shape in its header, so NumPy refuses it and nobody takes a part for the whole. */
  close(): Promise<void> {
    return this.file.close()
  }
}

function header(rows: number, columns: number): Buffer {
  const length = HEADER_BYTES - PREFIX.length - 2
  const fields = `{'descr': '<f8', 'fortran_order': False, 'shape': (${rows}, ${columns}), }`
  return Buffer.from(`${PREFIX}${String.fromCharCode(length, 0)}${fields.padEnd(length - 1)}\n`, 'latin1')
}
