// The files of --format parquet. A Parquet file's columns are fixed at its start, so these are written at the end.
import { open } from 'node:fs/promises'
import { type Fields, isFields, isList } from '../input/fields/datum'
import type { Spool } from '../input/files/io/spool'
import { createParquet, type ParquetColumn } from '../input/files/parquet/writer'
import { type Matrix, rowRange } from '../kernels/matrix'

const LABEL_TYPES = [
  ['integer', /^\d+$/],
  ['time', /^\d{4}-.*Z$/],
] as const

/** Some rows of Q or U. A device's window may be wider than any before it, so they wait in a temporary file. */
export type Waiting = { window: number; labels: string[]; matrix: Matrix }

/** As in the CSV, but for the windows that `failed` midway. */
export async function writeTallParquet(path: string, names: string[], rows: Spool, failed: Set<number>): Promise<void> {
  const [first] = rows.values<Waiting | undefined>()
  const file = await createParquet(path, [
    { name: 'window', type: 'integer' },
    { name: 'row', type: LABEL_TYPES.find(([, form]) => form.test(first?.labels[0] ?? ''))?.[0] ?? 'text' },
    ...names.map((name) => ({ name, type: 'number' as const })),
  ])
  for (const { window, labels, matrix } of rows.values<Waiting>()) {
    for (const [row, label] of failed.has(window) ? [] : labels.entries())
      await file.writeRow([window, label, ...rowRange(matrix, row, row + 1).data])
  }
  await file.close()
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
  const file = await createParquet(path, [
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
