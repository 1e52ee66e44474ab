import type * as Library from 'hyparquet-writer' with { 'resolution-mode': 'import' }
import { messageOf, TsqrError } from '../../../support/errors'
import { forTerminal } from '../../../support/text'

type SchemaElement = Library.ParquetWriter['schema'][number]

const GROUP_VALUES = 1 << 21

const ELEMENTS = {
  number: { type: 'DOUBLE' },
  integer: { type: 'INT64' },
  boolean: { type: 'BOOLEAN' },
  text: { type: 'BYTE_ARRAY', converted_type: 'UTF8' },
  time: {
    type: 'INT64',
    converted_type: 'TIMESTAMP_MILLIS',
    logical_type: { type: 'TIMESTAMP', unit: 'MILLIS', isAdjustedToUTC: true },
  },
  json: { type: 'BYTE_ARRAY', converted_type: 'JSON' },
} as const

/** Any cell may be null. An integer may be given as its digits, and a time as ISO text. */
export interface ParquetColumn {
  readonly name: string
  readonly type: keyof typeof ELEMENTS
  /** How many lists deep its values lie. */
  readonly depth?: number
}

/** Writes a table by row groups. The file can be read only once it is closed. */
export class ParquetWriter {
  private readonly cells = this.columns.map((): unknown[] => [])
  private values = 0

  private constructor(
    private readonly path: string,
    private readonly columns: readonly ParquetColumn[],
    private readonly file: Library.ParquetWriter,
  ) {}

  static async create(path: string, columns: readonly ParquetColumn[]): Promise<ParquetWriter> {
    const library = await import('hyparquet-writer')
    const schema = [{ name: 'root', num_children: columns.length }, ...columns.flatMap(elementsOf)]
    const file = await writing(path, () => new library.ParquetWriter({ writer: library.fileWriter(path), schema }))
    return new ParquetWriter(path, columns, file)
  }

  async writeRow(cells: readonly unknown[]): Promise<void> {
    this.columns.forEach(({ type, depth }, at) => {
      const cell = cells[at] ?? null
      this.values += depth && cell ? [cell].flat(depth).length : 1
      if (cell === null || (type !== 'integer' && type !== 'time')) this.cells[at].push(cell)
      else this.cells[at].push(type === 'time' ? new Date(cell as string) : BigInt(cell as string))
    })
    if (this.values >= GROUP_VALUES) await this.writeGroup()
  }

  /** Rows wait for their group to fill, since nobody could read them sooner. */
  flush(): Promise<void> {
    return Promise.resolve()
  }

  async close(): Promise<void> {
    await this.writeGroup()
    await writing(this.path, () => this.file.finish())
  }

  private async writeGroup(): Promise<void> {
    // Computed doubles neither repeat nor compress.
    const plain = { encoding: 'PLAIN', codec: 'UNCOMPRESSED' } as const
    const columnData = this.columns.map(({ name, type }, at) => {
      return { name, data: this.cells[at].splice(0), ...(type === 'number' && plain) }
    })
    this.values = 0
    await writing(this.path, () => this.file.write({ columnData, rowGroupSize: GROUP_VALUES }))
  }
}

function elementsOf({ name, type, depth = 0 }: ParquetColumn): SchemaElement[] {
  if (depth === 0) return [{ name, repetition_type: 'OPTIONAL', ...ELEMENTS[type] }]
  return [
    { name, repetition_type: 'OPTIONAL', converted_type: 'LIST', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    ...elementsOf({ name: 'element', type, depth: depth - 1 }),
  ]
}

async function writing<T>(path: string, work: () => T): Promise<T> {
  try {
    return await work()
  } catch (error) {
    throw new TsqrError(`Cannot write ${forTerminal(path)}: ${forTerminal(messageOf(error))}`)
  }
}
