import assert from 'node:assert'
import type { Matrix } from '../../../kernels/matrix'
import { bytesOf } from '../../../serde/binary/doubles'
import { OutputFile } from '../io/output-file'

/** The magic, the version, and the length of the dictionary that makes the header 128 bytes. */
const PREFIX = '\x93NUMPY\x01\x00\x76\x00'

/** Writes a C-order float64 array. A file that ends early keeps its full shape, so that NumPy refuses it. */
export async function writeNpy(
  path: string,
  [rows, columns]: readonly [number, number],
  parts: AsyncIterable<{ matrix: Matrix }>,
): Promise<void> {
  const file = await OutputFile.create(path)
  try {
    const fields = `{'descr': '<f8', 'fortran_order': False, 'shape': (${rows}, ${columns}), }`
    await file.append(Buffer.from(`${(PREFIX + fields).padEnd(127)}\n`, 'latin1'))
    for await (const { matrix } of parts) {
      assert(matrix.columns === columns && (rows -= matrix.rows) >= 0, 'A block does not fit the declared shape')
      await file.append(bytesOf(matrix.data))
    }
  } finally {
    await file.close()
  }
}
