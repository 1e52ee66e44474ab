import { type Matrix, zeros } from '../kernels/matrix'
import { UsageError, refuse } from '../support/errors'
import { MAX_COLUMNS } from '../topology/settings'

/** An array of rows, or a `Matrix` of ml-matrix. */
export type Rows = readonly ArrayLike<number>[] | { to2DArray(): number[][] }

/** A cell that is no number becomes NaN, where a typed array would make 0 of null. */
export function toMatrix(given: Rows): Matrix {
  const rows = 'to2DArray' in given ? given.to2DArray() : given
  const columns = rows.at(0)?.length ?? 0
  refuse(columns === 0, 'The matrix is empty. Give an array of rows, each an array of numbers.')
  refuse(columns > MAX_COLUMNS, `The matrix has ${columns} columns, and the limit is ${MAX_COLUMNS}. Give fewer.`)
  const matrix = zeros(rows.length, columns)
  rows.forEach((row, i) => {
    if (row.length !== columns)
      throw new UsageError(
        `rows[${i}] has ${row.length} numbers, and rows[0] has ${columns}. Give all the same length.`,
      )
    for (let j = 0; j < columns; j++) matrix.data[i * columns + j] = typeof row[j] === 'number' ? row[j] : NaN
  })
  return matrix
}

/** Refuses a list that cannot name the columns of a matrix. */
export function checkNames(names: readonly string[]): readonly string[] {
  const twice = names.find((name, i) => names.indexOf(name) !== i)
  refuse(twice !== undefined, `columns has ${JSON.stringify(twice)} twice. Give each value a name of its own.`)
  refuse(names.includes(''), 'columns has an empty name. Give each value a name.')
  return names
}
