import { refuse, UsageError } from '../../../support/errors'
import { excerpt } from '../../../support/text'
import { MAX_FIELDS } from '../../fields/limits'

export const NPY_MAGIC = '\x93NUMPY'
const ELEMENTS = new Map<string, Elements>([
  ...Object.entries({ f4: Float32Array, f8: Float64Array }),
  ...Object.entries({ i1: Int8Array, i2: Int16Array, i4: Int32Array, i8: BigInt64Array }),
  ...Object.entries({ u1: Uint8Array, u2: Uint16Array, u4: Uint32Array, u8: BigUint64Array }),
])

type Elements = new (buffer: ArrayBufferLike, offset: number, length: number) => ArrayLike<number | bigint>

export interface NpyHeader {
  readonly rows: number
  readonly columns: number
  readonly columnMajor: boolean
  readonly bigEndian: boolean
  readonly elements: Elements
  readonly elementBytes: number
  readonly dataStart: number
}

/** Reads the header from a file's first bytes: the magic, a version, a length, and a Python dictionary. */
export function readNpyHeader(head: Buffer, file: string): NpyHeader {
  const textStart = head[6] === 1 ? 10 : 12
  const dataStart = head.length < 12 ? Infinity : textStart + head.readUIntLE(8, textStart - 8)
  const text = head.toString('latin1', textStart, Math.min(dataStart, head.length))
  const type = /['"]descr['"]: *(?:['"]([<>|=]?)([^'"]*)['"]|\[)/.exec(text)
  const order = /['"]fortran_order['"]: *(True|False)/.exec(text)
  const shape = /['"]shape['"]: *\(((?:\d+L?, *)*(?:\d+L?)?)\)/.exec(text)
  const elements = ELEMENTS.get(type?.[2] ?? '')
  if (type && !elements) {
    const held = type[0].endsWith('[') ? 'records' : `elements of type ${excerpt(type[2])}`
    throw new UsageError(`${file} holds ${held}. Save a plain array of real numbers, such as a.astype('float64').`)
  }
  if (!type || !elements || !order || !shape || dataStart > head.length)
    throw new UsageError(`${file} has a damaged .npy header. Save the array again with numpy.save.`)
  const sizes = (shape[1].match(/\d+/g) ?? []).map(Number)
  const [rows, columns = 1] = sizes
  refuse(
    sizes.length < 1 || sizes.length > 2 || columns === 0 || !Number.isSafeInteger(rows * columns * 8),
    `${file} holds an array of shape ${excerpt(shape[1])}. Save a matrix of rows × columns.`,
  )
  refuse(
    columns > MAX_FIELDS,
    `${file} has ${columns} columns, and the limit is ${MAX_FIELDS}. Perhaps save its transpose.`,
  )
  const [columnMajor, bigEndian] = [order[1] === 'True' && columns > 1, type[1] === '>']
  return { rows, columns, columnMajor, bigEndian, elements, elementBytes: Number(type[2][1]), dataStart }
}
