// The files of --format parquet. A Parquet file's columns are fixed at its start, so these are written at the end.
import { open } from 'node:fs/promises'
import { type Fields, isFields, isList } from '../input/fields/datum'
import { type ParquetColumn, ParquetWriter } from '../input/files/parquet/writer'
import { type Matrix, rowRange } from '../kernels/matrix'
import type { LabelledRows } from './q-order'
import { Spool } from '../input/files/io/spool'

const LABEL_TYPES = [
  ['integer', /^\d+$/],
  ['time', /^\d{4}-.*Z$/],
] as const

type Waiting = { window: number; labels: string[]; matrix: Matrix }

/** Q or U, as in the CSV. A device's window may be wider than any before it, so rows wait in a temporary file. */
export class TallParquet {
  private labelType: ParquetColumn['type'] | null = null
  private readonly waiting = new Spool()
  private readonly failed = new Set<number>()

  constructor(
    private readonly path: string,
    private readonly letter: string,
    private width: number,
  ) {}

  /** If the rows fail midway, none of them is kept. */
  async write(parts: AsyncIterable<LabelledRows>, window: number, width: number): Promise<void> {
    this.width = Math.max(this.width, width)
    this.failed.add(window)
    for await (const { matrix, labelOf } of parts) {
      const labels = Array.from({ length: matrix.rows }, (_, row) => labelOf(row))
      if (labels.length > 0) this.labelType ??= LABEL_TYPES.find(([, form]) => form.test(labels[0]))?.[0] ?? 'text'
      await this.waiting.put({ window, labels, matrix })
    }
    this.failed.delete(window)
  }

  async close(): Promise<void> {
    try {
      const file = await ParquetWriter.create(this.path, [
        { name: 'window', type: 'integer' },
        { name: 'row', type: this.labelType ?? 'text' },
        ...Array.from({ length: this.width }, (_, j) => ({ name: `${this.letter}${j + 1}`, type: 'number' as const })),
      ])
      for (const { window, labels, matrix } of this.waiting.values<Waiting>()) {
        for (const [row, label] of this.failed.has(window) ? [] : labels.entries())
          await file.writeRow([window, label, ...rowRange(matrix, row, row + 1).data])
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
