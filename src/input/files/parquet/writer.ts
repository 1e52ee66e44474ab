import type * as Library from 'hyparquet-writer' with { 'resolution-mode': 'import' }
import { messageOf, TsqrError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'

type SchemaElement = Library.ParquetWriter['schema'][number]

const GROUP_VALUES = 1 << 21

const UTC_MS = { type: 'TIMESTAMP', unit: 'MILLIS', isAdjustedToUTC: true } as const
const ELEMENTS = {
  number: { type: 'DOUBLE' },
  integer: { type: 'INT64' },
  boolean: { type: 'BOOLEAN' },
  text: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
  time: { type: 'INT64', converted_type: 'TIMESTAMP_MILLIS', logical_type: UTC_MS },
  json: { type: 'BYTE_ARRAY', converted_type: 'JSON' },
} as const

/** Any cell may be null. An integer may be given as its digits, and a time as ISO text. */
export interface ParquetColumn {
  readonly name: string
  readonly type: keyof typeof ELEMENTS
  /** How many lists deep its values lie. */
  readonly depth?: number
}

export interface ParquetWriter {
  writeRow(cells: readonly unknown[]): Promise<void>
  flush(): Promise<void>
  close(): Promise<void>
}

/** Writes a table by row groups. Nobody can read it before it is closed, so `flush` has nothing to do. */
export async function createParquet(path: string, columns: readonly ParquetColumn[]): Promise<ParquetWriter> {
  const library = await import('hyparquet-writer')
  const schema = [{ name: 'root', num_children: columns.length }, ...columns.flatMap(elementsOf)]
  const file = await writing(path, () => new library.ParquetWriter({ writer: library.fileWriter(path), schema }))
  // Computed doubles neither repeat nor compress.
  const plain = { encoding: 'PLAIN', codec: 'UNCOMPRESSED' } as const
  const columnData = columns.map(({ name, type }) => ({ name, data: [] as unknown[], ...(type === 'number' && plain) }))
  let values = 0

  async function writeGroup(): Promise<void> {
    const full = columnData.map((column) => ({ ...column, data: column.data.splice(0) }))
    values = 0
    await writing(path, () => file.write({ columnData: full, rowGroupSize: GROUP_VALUES }))
  }

  async function writeRow(cells: readonly unknown[]): Promise<void> {
    columns.forEach(({ type, depth }, at) => {
      const cell = cells[at] ?? null
      values += depth && cell ? [cell].flat(depth).length : 1
      if (cell === null || (type !== 'integer' && type !== 'time')) columnData[at].data.push(cell)
      else columnData[at].data.push(type === 'time' ? new Date(cell as string) : BigInt(cell as string))
    })
    if (values >= GROUP_VALUES) await writeGroup()
  }

  const close = (): Promise<void> => writeGroup().then(() => writing(path, () => file.finish()))
  return { writeRow, flush: () => Promise.resolve(), close }
}

function elementsOf({ name, type, depth = 0 }: ParquetColumn): SchemaElement[] {
  if (depth === 0) return [{ name, repetition_type: 'OPTIONAL', ...ELEMENTS[type] }]
  return [
    { name, repetition_type: 'OPTIONAL', converted_type: 'LIST', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    ...elementsOf({ name: 'element', type, depth: depth - 1 }),
  ]
}

async function writing<T>(path: string, work: () => T | Promise<T>): Promise<T> {
  try {
    return await work()
  } catch (error) {
    throw new TsqrError(`Cannot write ${forTerminal(path)}: ${forTerminal(messageOf(error))}`)
  }
}
