import { allocateDoubles, exchange, release, retain } from '../../kernels/buffer-pool'
import { transpose } from '../../kernels/matrix'
import { bytesOf } from '../../serde/binary/doubles'
import { refuse, UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'
import { numberedColumns, uniqueNames } from '../fields/columns'
import { MAX_FIELDS } from '../fields/limits'
import type { TableOptions } from '../fields/table'
import { ByteReader, type Input, readAhead, seekable } from './io/input'
import { Roles } from './table/roles'
import type { TablePlan } from './table/rows'
import { plainTimes } from './table/time-reader'

export const NPY_MAGIC = '\x93NUMPY'
/** A column-major file is read in stripes of about this size, so that each column's read is worth its cost. */
const STRIPE_BYTES = 8 << 20
const FLOATS = { f4: Float32Array, f8: Float64Array }
const SIGNED = { i1: Int8Array, i2: Int16Array, i4: Int32Array, i8: BigInt64Array }
const UNSIGNED = { u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, u8: BigUint64Array }
const ELEMENTS = new Map<string, Elements>(Object.entries({ ...FLOATS, ...SIGNED, ...UNSIGNED }))

type Elements = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayLike<number | bigint>

/** An infinity is left as it is: finding it would cost a pass over the data that the caller makes anyway. */
export async function openNpy(input: Input, options: TableOptions): Promise<TablePlan> {
  const { height, width, columnMajor, dataStart, elementBytes, typeName, toDoubles } = readHeader(input)
  const file = columnMajor ? await seekable(input) : input.file
  const wrongSize = `${input.name} is not the size of the ${height} × ${width} array that it declares. Copy it again, or save one array to a file.`
  refuse(file && file.size !== dataStart + height * width * elementBytes, wrongSize)
  const roles = new Roles(numberedColumns(uniqueNames(Array<string>(width).fill('')), 'number'), options)
  const columns = roles.columns()
  const kept = [...columns.keys()].filter((j) => columns[j].kind === 'number')
  const takesAll = kept.length === width && roles.where.length === 0

  /** The array as row-major doubles, whole batches at a time. */
  async function* stripes(batchRows: number): AsyncIterable<Float64Array> {
    const step = batchRows * (columnMajor ? Math.ceil(STRIPE_BYTES / (batchRows * width * 8)) : 1)
    const stream = new ByteReader(input.chunks('read'))
    if (!file) await stream.read(dataStart)
    for (let first = 0; first < height; first += step) {
      const count = Math.min(step, height - first)
      const memory = allocateDoubles(Math.ceil((count * width * elementBytes) / 8))
      const bytes = bytesOf(memory).subarray(0, count * width * elementBytes)
      const starts = columnMajor ? columns.map((_, j) => j * height + first) : [first * width]
      const size = bytes.length / starts.length
      const reads = starts.map(async (start, part) => {
        const read = await file?.handle.read(bytes, part * size, size, dataStart + start * elementBytes)
        refuse((read?.bytesRead ?? (await stream.readInto(bytes))) < size, wrongSize)
      })
      await Promise.all(reads)
      const data = toDoubles(bytes)
      yield exchange(memory, columnMajor ? transpose({ rows: width, columns: count, data }).data : data)
    }
    // Reading to the very end is also what checks a gzip file's checksum.
    refuse(!file && !(await stream.atEnd()), wrongSize)
  }

  let values: Float64Array = new Float64Array(0)
  let at = 0
  return {
    columns,
    roles,
    unit: 'row',
    times: plainTimes(roles),
    notes: [...input.notes, `The file is a NumPy array of ${height} × ${width} ${typeName}.`],
    cellAt: (column) => values[at + column],
    async *read(rows) {
      for await (values of readAhead(stripes(rows.capacity))) {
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

/** A file starts with the magic, a version, a length, and a Python dictionary. */
function readHeader({ head, name }: Input) {
  const textStart = head[6] === '\x01' ? 10 : 12
  const dataStart = head.length < 12 ? Infinity : textStart + Buffer.from(head, 'latin1').readUIntLE(8, textStart - 8)
  const text = head.slice(textStart, dataStart)
  const type = /['"]descr['"]: *(?:['"]([<>|=]?)([^'"]*)['"]|\[)/.exec(text)
  const order = /['"]fortran_order['"]: *(True|False)/.exec(text)
  const shape = /['"]shape['"]: *\(((?:\d+L?, *)*(?:\d+L?)?)\)/.exec(text)
  const elements = ELEMENTS.get(type?.[2] ?? '')
  const held = type?.[0].endsWith('[') ? 'records' : `elements of type ${excerpt(type?.[2] ?? '')}`
  refuse(type && !elements, `${name} holds ${held}. Save a plain array of real numbers, such as a.astype('float64').`)
  if (!type || !elements || !order || !shape || dataStart > head.length)
    throw new UsageError(`${name} has a damaged .npy header. Save the array again with numpy.save.`)
  const sizes = (shape[1].match(/\d+/g) ?? []).map(Number)
  const [height, width = 1] = sizes
  const isMatrix = [1, 2].includes(sizes.length) && width > 0 && Number.isSafeInteger(height * width * 8)
  refuse(!isMatrix, `${name} holds an array of shape ${excerpt(shape[1])}. Save a matrix of rows × columns.`)
  refuse(
    width > MAX_FIELDS,
    `${name} has ${width} columns, and the limit is ${MAX_FIELDS}. Perhaps save its transpose.`,
  )
  const elementBytes = Number(type[2][1])
  const toDoubles = (bytes: Buffer): Float64Array => {
    if (type[1] === '>' && elementBytes > 1) bytes[`swap${8 * elementBytes}` as 'swap16' | 'swap32' | 'swap64']()
    const stored = new elements(bytes.buffer, bytes.byteOffset, bytes.length / elementBytes)
    if (stored instanceof Float64Array) return stored
    return elementBytes === 8 ? Float64Array.from(stored, Number) : new Float64Array(stored as ArrayLike<number>)
  }
  const typeName = elements.name.replace(/Big|Array/g, '').toLowerCase()
  return { height, width, columnMajor: order[1] === 'True' && width > 1, dataStart, elementBytes, typeName, toDoubles }
}
