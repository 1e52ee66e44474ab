// The files of --format parquet. A Parquet file's columns are fixed at its start, so these are written at the end.
import { open } from 'node:fs/promises'
import { type Fields, isFields, isList } from '../input/fields/datum'
import { ScratchFile } from '../input/files/io/scratch-file'
import { type ParquetColumn, ParquetWriter } from '../input/files/parquet/writer'
import { bytesOf } from '../serde/binary/doubles'
import type { LabelledRows } from './q-order'

/** Each part waits as its window, rows, columns and bytes of labels, then its numbers, then its labels. */
const HEAD_NUMBERS = 4
const LABEL_TYPES = [
  ['integer', /^\d+$/],
  ['time', /^\d{4}-.*Z$/],
] as const

/** Q or U, as in the CSV. A device's window may be wider than any before it, so rows wait in a temporary file. */
export class TallParquet {
  private labelType: ParquetColumn['type'] | null = null
  /** Where the last whole window ends. */
  private end = 0

  private constructor(
    private readonly path: string,
    private readonly letter: string,
    private width: number,
    private readonly waiting: ScratchFile,
  ) {}

  static async create(path: string, letter: string, width: number): Promise<TallParquet> {
    return new TallParquet(path, letter, width, await ScratchFile.create())
  }

  /** If the rows fail midway, none of them is kept. */
  async write(parts: AsyncIterable<LabelledRows>, window: number, width: number): Promise<void> {
    this.waiting.size = this.end
    this.width = Math.max(this.width, width)
    for await (const { matrix, labelOf } of parts) {
      const labels = Array.from({ length: matrix.rows }, (_, row) => labelOf(row))
      if (labels.length > 0) this.labelType ??= LABEL_TYPES.find(([, form]) => form.test(labels[0]))?.[0] ?? 'text'
      const text = Buffer.from(labels.join('\n'))
      const head = Float64Array.of(window, matrix.rows, matrix.columns, text.length)
      await this.waiting.append(bytesOf(head), bytesOf(matrix.data.subarray(0, matrix.rows * matrix.columns)), text)
    }
    this.end = this.waiting.size
  }

  async close(): Promise<void> {
    try {
      const file = await ParquetWriter.create(this.path, [
        { name: 'window', type: 'integer' },
        { name: 'row', type: this.labelType ?? 'text' },
        ...Array.from({ length: this.width }, (_, j) => ({ name: `${this.letter}${j + 1}`, type: 'number' as const })),
      ])
      let position = 0
      const next = async <T extends Float64Array | Buffer>(target: T): Promise<T> => {
        await this.waiting.read(target instanceof Float64Array ? bytesOf(target) : target, position)
        position += target.byteLength
        return target
      }
      while (position < this.end) {
        const [window, rows, columns, labelBytes] = await next(new Float64Array(HEAD_NUMBERS))
        const values = await next(new Float64Array(rows * columns))
        const labels = (await next(Buffer.alloc(labelBytes))).toString().split('\n')
        for (let row = 0; row < rows; row++)
          await file.writeRow([window, labels[row], ...values.subarray(row * columns, (row + 1) * columns)])
      }
      await file.close()
    } finally {
      await this.waiting.close()
    }
  }
}

/** A row for each line of windows.jsonl, with a column for each of its fields. `window` is its number, as in Q. */
export async function writeWindowsParquet(linesPath: string, path: string): Promise<void> {
  const shapes = new Map<string, Shape>()
  for await (const fields of windowsIn(linesPath)) {
    for (const [name, value] of Object.entries(fields)) shapes.set(name, widened(shapes.get(name) ?? UNKNOWN, value, 0))
  }
  shapes.delete('window')
  const columns = [...shapes].map(([name, { type, depth }]) => ({ name, type: type ?? 'text', depth }))
  const file = await ParquetWriter.create(path, [
    { name: 'window', type: 'integer' },
    { name: 'start', type: 'time' },
    { name: 'end', type: 'time' },
    ...columns,
  ])
  let number = 0
  for await (const fields of windowsIn(linesPath)) {
    const span = isFields(fields.window) ? fields.window : {}
    await file.writeRow([++number, span.start, span.end, ...columns.map(({ name }) => fields[name])])
  }
  await file.close()
}

async function* windowsIn(path: string): AsyncIterable<Fields> {
  for await (const line of (await open(path)).readLines()) yield JSON.parse(line) as Fields
}

/** The type is null while a field has held only nulls and empty lists. */
type Shape = { readonly type: ParquetColumn['type'] | null; readonly depth: number }
const UNKNOWN: Shape = { type: null, depth: 0 }
const JSON_TEXT: Shape = { type: 'json', depth: 0 }

/** The shape that takes this value too. An object, or a field whose values differ in type, stays JSON. */
function widened(shape: Shape, value: unknown, depth: number): Shape {
  if (value === null || shape === JSON_TEXT) return shape
  if (isList(value)) {
    const listed = shape.type === null ? { type: null, depth: Math.max(shape.depth, depth + 1) } : shape
    return listed.depth > depth ? value.reduce<Shape>((all, item) => widened(all, item, depth + 1), listed) : JSON_TEXT
  }
  const type = typeof value === 'number' ? 'number' : typeof value === 'string' ? 'text' : 'boolean'
  if (isFields(value) || shape.depth > depth) return JSON_TEXT
  if (shape.type === null) return { type, depth }
  return shape.type === type && shape.depth === depth ? shape : JSON_TEXT
}
