// The files of --format parquet. A Parquet file's columns are fixed at its start, so these are written at the end.
import { open } from 'node:fs/promises'
import { type Fields, isFields, isList } from '../input/fields/datum'
import { Spool } from '../input/files/io/spool'
import { type ParquetColumn, ParquetWriter } from '../input/files/parquet/writer'
import { type Matrix, rowRange } from '../kernels/matrix'
import type { TallParts } from './q-order'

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
  async write(parts: TallParts, window: number, width: number): Promise<void> {
    this.width = Math.max(this.width, width)
    this.failed.add(window)
    for await (const { matrix, labelOf } of parts) {
      const labels = Array.from({ length: matrix.rows }, (_, row) => labelOf(row))
      if (labels.length > 0) this.labelType ??= LABEL_TYPES.find(([, form]) => form.test(labels[0]))?.[0] ?? 'text'
      this.waiting.put({ window, labels, matrix })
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
      this.waiting.close()
    }
  }
}

/** A row for each line of windows.jsonl, with a column for each of its fields. `window` is its number, as in Q. */
export async function writeWindowsParquet(linesPath: string, path: string): Promise<void> {
  // A field has one type in every line, so the first value that shows it decides.
  const shapes = new Map<string, ReturnType<typeof shapeOf>>()
  for await (const fields of windowsIn(linesPath))
    for (const [name, value] of Object.entries(fields))
      if (!shapes.has(name) || (shapes.get(name)?.type === null && value !== null)) shapes.set(name, shapeOf(value))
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

/** The type is null for what holds only nulls and empty lists. An object, or a list of them, stays JSON. */
function shapeOf(value: unknown, depth = 0): { type: ParquetColumn['type'] | null; depth: number } {
  if (value === null) return { type: null, depth }
  if (isFields(value)) return { type: 'json', depth: 0 }
  if (!isList(value))
    return { type: typeof value === 'string' ? 'text' : (typeof value as 'number' | 'boolean'), depth }
  const shapes = value.map((item) => shapeOf(item, depth + 1))
  return shapes.find(({ type }) => type !== null) ?? shapes.at(0) ?? { type: null, depth: depth + 1 }
}
