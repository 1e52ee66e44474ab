import { type Matrix, fromRows } from '../kernels/matrix'
import type { SourceColumn } from '../input/fields/table'
import { refuse } from '../support/errors'
import { MAX_COLUMNS } from '../topology/settings'

/** An array of rows, or a `Matrix` of ml-matrix. */
export type Rows = readonly ArrayLike<number>[] | { to2DArray(): number[][] }

/** A cell that is no number becomes NaN, where a typed array would make 0 of null. */
export function toMatrix(given: Rows): Matrix {
  const rows = 'to2DArray' in given ? given.to2DArray() : given
  const columns = rows.at(0)?.length ?? 0
  refuse(columns === 0, 'The matrix is empty. Give an array of rows, each an array of numbers.')
  refuse(columns > MAX_COLUMNS, `The matrix has ${columns} columns, and the limit is ${MAX_COLUMNS}. Give fewer.`)
  const ragged = rows.findIndex((row) => row.length !== columns)
  refuse(
    ragged >= 0,
    `rows[${ragged}] has ${rows.at(ragged)?.length} numbers, and rows[0] has ${columns}. Give all the same length.`,
  )
  const matrix = fromRows(rows)
  rows.forEach((row, i) => {
    for (let j = 0; j < columns; j++) if (typeof row[j] !== 'number') matrix.data[i * columns + j] = NaN
  })
  return matrix
}

/** Refuses a list that cannot name the columns of a matrix. */
export function namedColumns(names: readonly string[]): SourceColumn[] {
  const twice = names.find((name, i) => names.indexOf(name) !== i)
  refuse(twice !== undefined, `columns has ${JSON.stringify(twice)} twice. Give each value a name of its own.`)
  refuse(names.includes(''), 'columns has an empty name. Give each value a name.')
  return names.map((name, i) => ({ name, position: i + 1, kind: 'number' }))
}
