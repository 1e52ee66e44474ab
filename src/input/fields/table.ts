import type { EpochUnit } from './cells'
import type { TimeSpelling } from './time-parser'

/** Why one cell, or a whole row, could not be read. A cell that is only missing has no fault: it is NaN. */
export interface CellFault {
  /** The row's index in its batch. */
  readonly index: number
  /** An index into `Table.columns`, or null if the whole row is unusable (cut short, or with an unreadable time). */
  readonly column: number | null
  readonly reason: 'malformed' | 'not-a-number' | 'no-time'
  /** For people: the line, and the offending text cut to a bounded length. */
  readonly detail: string
  /** The whole cell, for a long layout's value, whose markers depend on its sensor. */
  readonly text?: string
}

/** Successive rows of a file. The batch owns its arrays. */
export interface TableBatch {
  readonly rows: number
  /** Row-major, one number for each of `Table.columns`. NaN where a cell is missing or at fault. */
  readonly values: Float64Array
  /** Milliseconds since the epoch, NaN where unreadable. Null if no time column was asked for. */
  readonly times: Float64Array | null
  /** Each row's number among the file's data rows, from 1; or only the first, when the rest follow on from it. */
  readonly rowNumbers: Float64Array | number
  /** In order of index. */
  readonly faults: readonly CellFault[]
  /** Row-major, the text of each `by` and `pivot` column as the file spells it. Absent if there are none. */
  readonly labels?: readonly string[]
}

export function rowNumberOf({ rowNumbers }: TableBatch, index: number): number {
  return typeof rowNumbers === 'number' ? rowNumbers + index : rowNumbers[index]
}

/** A column or field of the input, as the user would name or count it. */
export interface SourceColumn {
  /** Unique, and never empty. */
  readonly name: string
  /** Its place in the file or schema, from 1. */
  readonly position: number
  /**
   * Only `number` is in the matrix by default. `--columns` can also name one that is `boolean`, one that is `sparse`
   * since most records lack it, and one that is `broken` since it holds words such as ERR. A columnar file's numbers
   * that the run leaves out are `unchosen`, and are not read.
   */
  readonly kind: 'number' | 'time' | 'text' | 'empty' | 'boolean' | 'sparse' | 'broken' | 'unchosen'
  /** Present if most of its numbers would be times of our day in this unit. */
  readonly epochUnit?: EpochUnit
}

export interface TableOptions extends TimeSpelling {
  /** The time column by name or number, or the columns that hold its parts. */
  readonly time?: readonly string[]
  /** The columns that name a row's device, and those that name its sensor. Both are text, whatever they hold. */
  readonly by?: readonly string[]
  readonly pivot?: readonly string[]
  /** The column of a long layout's values. It is numeric, however many words it holds. */
  readonly value?: string
  /** The names or patterns that the user chose. A field that most records lack is read if it is among them. */
  readonly columns?: readonly string[]
  /** For a file that reads only the columns in use. */
  readonly exclude?: readonly string[]
  readonly regress?: string
  /** The sheet of a workbook, or the file in an archive. */
  readonly table?: string
  /** Whether rows may lack any of their cells, so that every field which ever holds a number is read. */
  readonly isFleet?: boolean
  readonly decimal?: '.' | ','
  readonly delimiter?: string
  readonly encoding?: string
  /** Whether the file has a header, where that cannot be told. */
  readonly header?: boolean
  /** Markers for every column, or as COLUMN=VALUE for one. */
  readonly missing?: readonly string[]
  /** Rows that fail any of these are left out of the batches and counted in `Table.skipped`. All keep their numbers. */
  readonly where?: readonly { readonly field: string; readonly value: string }[]
  /** Hears of each guess that could be wrong, when the file is opened or as it is read. */
  readonly warn?: (message: string) => void
}
