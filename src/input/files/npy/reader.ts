import { allocateDoubles, exchange, release, retain } from '../../../kernels/buffer-pool'
import { bytesOf } from '../../../serde/binary/doubles'
import { refuse } from '../../../support/errors'
import { numberedColumns, uniqueNames } from '../../fields/columns'
import type { TableOptions } from '../../fields/table'
import { ByteReader } from '../io/byte-reader'
import { type Input, readAhead, seekable } from '../io/input'
import { Roles } from '../table/roles'
import type { TablePlan } from '../table/rows'
import { plainTimes } from '../table/time-reader'
import { readNpyHeader, type NpyHeader } from './header'

/** A column-major file is read in stripes of about this size, so that each column's read is worth its cost. */
const STRIPE_BYTES = 8 << 20

/** An infinity is left as it is: finding it would cost a pass over the data that the caller makes anyway. */
export async function openNpy(given: Input, options: TableOptions): Promise<TablePlan> {
  const header = readNpyHeader(given.head, given.name)
  const input = header.columnMajor ? { ...given, file: await seekable(given) } : given
  if (input.file) checkSize(input, header, input.file.size)
  const [width, typeName] = [header.columns, header.elements.name.replace(/Big|Array/g, '').toLowerCase()]
  const roles = new Roles(numberedColumns(uniqueNames(Array<string>(width).fill('')), 'number'), options)
  const columns = roles.columns()
  const kept = [...columns.keys()].filter((j) => columns[j].kind === 'number')
  let values: Float64Array = new Float64Array(0)
  let at = 0
  return {
    columns,
    roles,
    unit: 'row',
    times: plainTimes(roles),
    notes: [...input.notes, `The file is a NumPy array of ${header.rows} × ${width} ${typeName}.`],
    cellAt: (column) => values[at + column],
    async *read(rows) {
      const takesAll = kept.length === width && roles.where.length === 0
      for await (values of stripes(input, header, rows.capacity)) {
        for (at = 0; takesAll && at < values.length; at += rows.capacity * width) {
          // The batches of one stripe share its memory.
          const own = retain(values.subarray(at, at + rows.capacity * width))
          yield { rows: own.length / width, values: own, times: null, rowNumbers: rows.rowNumber + 1, faults: [] }
          rows.rowNumber += own.length / width
        }
        for (; at < values.length; at += width) {
          if (!rows.next()) continue
          for (let j = 0, to = rows.offset; j < kept.length; j++) rows.values[to++] = values[at + kept[j]]
          rows.add(rows.rowNumber)
          if (rows.isFull) yield rows.take()
        }
        release(values)
      }
    },
  }
}

/** The array as row-major doubles, whole batches at a time. */
async function* stripes(input: Input, header: NpyHeader, rowsPerBatch: number): AsyncIterable<Float64Array> {
  const { rows, columns, columnMajor, elementBytes, dataStart } = header
  const [file, stream] = [input.file?.handle, new ByteReader(input.chunks('read'))]
  const step = rowsPerBatch * (columnMajor ? Math.ceil(STRIPE_BYTES / (rowsPerBatch * columns * 8)) : 1)
  // A stream serves reads only in order.
  const fill = async (target: Buffer, element: number): Promise<void> => {
    const position = dataStart + element * elementBytes
    const got = file ? (await file.read(target, 0, target.length, position)).bytesRead : await stream.readInto(target)
    if (got < target.length) checkSize(input, header, position + got)
  }
  if (!file) await stream.read(dataStart)
  let first = 0
  yield* readAhead(async () => {
    const count = Math.min(step, rows - first)
    const [memory, size] = [allocateDoubles(Math.ceil((count * columns * elementBytes) / 8)), count * elementBytes]
    const bytes = bytesOf(memory).subarray(0, columns * size)
    const readColumn = (_: unknown, j: number): Promise<void> =>
      fill(bytes.subarray(j * size, (j + 1) * size), j * rows + first)
    await (columnMajor ? Promise.all(Array.from({ length: columns }, readColumn)) : fill(bytes, first * columns))
    first += count
    const doubles = toDoubles(bytes, header)
    return exchange(memory, columnMajor ? interleaved(doubles, count, columns) : doubles)
  })
  // Reading to the very end is also what checks a gzip file's checksum.
  if (!file && !(await stream.atEnd())) checkSize(input, header, Infinity)
}

function interleaved(byColumn: Float64Array, rows: number, columns: number): Float64Array {
  const data = new Float64Array(rows * columns)
  for (let i = 0; i < rows; i++) for (let j = 0; j < columns; j++) data[i * columns + j] = byColumn[j * rows + i]
  return data
}

function toDoubles(bytes: Buffer, { bigEndian, elementBytes, elements }: NpyHeader): Float64Array {
  if (bigEndian && elementBytes > 1) bytes[elementBytes === 8 ? 'swap64' : elementBytes === 4 ? 'swap32' : 'swap16']()
  const stored = new elements(bytes.buffer, bytes.byteOffset, bytes.length / elementBytes)
  if (stored instanceof Float64Array) return stored
  return elementBytes === 8 ? Float64Array.from(stored, Number) : new Float64Array(stored as ArrayLike<number>)
}

function checkSize({ name }: Input, { rows, columns, elementBytes, dataStart }: NpyHeader, size: number): void {
  refuse(
    size !== dataStart + rows * columns * elementBytes,
    `${name} is not the size of the ${rows} × ${columns} array that it declares. Copy it again, or save one array to a file.`,
  )
}
