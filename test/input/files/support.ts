import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { openTable } from '../../../src/input/files'

let folder
let count = 0

beforeAll(() => void (folder = mkdtempSync(join(tmpdir(), 'tsqr-files-'))))
afterAll(() => rmSync(folder, { recursive: true }))

export const freshPath = () => join(folder, `file-${count++}`)

export function saved(content) {
  const path = freshPath()
  writeFileSync(path, content)
  return path
}

/** Everything that a file gives, as plain arrays. Faults carry their row's number. */
export async function readPath(path, options = {}, rowsPerBatch = 1000) {
  const warnings = []
  const table = await openTable(path, { ...options, warn: (message) => warnings.push(message) })
  const width = table.columns.length
  const result = { rows: [], times: [], numbers: [], faults: [], sizes: [], labels: [] }
  try {
    for await (const { rows, values, times, rowNumbers, faults, labels = [] } of table.batches(rowsPerBatch)) {
      const numberOf = (i) => (typeof rowNumbers === 'number' ? rowNumbers + i : rowNumbers[i])
      for (let i = 0; i < rows; i++) {
        result.rows.push(Array.from(values.subarray(i * width, (i + 1) * width)))
        result.numbers.push(numberOf(i))
        if (times) result.times.push(times[i])
      }
      for (const { index, ...fault } of faults) result.faults.push({ row: numberOf(index), ...fault })
      result.labels.push(...labels)
      result.sizes.push(rows)
    }
  } finally {
    await table.close()
  }
  const kinds = Object.fromEntries(table.sourceColumns.map(({ name, kind }) => [name, kind]))
  return { ...result, columns: table.columns, kinds, notes: table.notes.join(' '), warnings, skipped: table.skipped }
}

export const read = (content, options = {}, rowsPerBatch = 1000) => readPath(saved(content), options, rowsPerBatch)

export const refusal = (message) => ({ name: 'UsageError', message: expect.stringMatching(message) })

export const lines = (count, line) => Array.from({ length: count }, (_, i) => `${line(i)}\n`).join('')

export function npy(rows, { type = '<f8', columnMajor = false, shape = `${rows.length}, ${rows[0].length}` } = {}) {
  const fields = `{'descr': '${type}', 'fortran_order': ${columnMajor ? 'True' : 'False'}, 'shape': (${shape}), }`
  const values = columnMajor ? rows[0].flatMap((_, j) => rows.map((row) => row[j])) : rows.flat()
  const size = Number(type[2])
  const data = Buffer.alloc(values.length * size)
  const method = `write${{ f8: 'Double', f4: 'Float', i4: 'Int32' }[type.slice(1)] ?? 'Double'}${type[0] === '>' ? 'BE' : 'LE'}`
  values.forEach((value, i) => data[method](value, i * size))
  return Buffer.concat([Buffer.from(`\x93NUMPY\x01\x00\x76\x00${fields.padEnd(117)}\n`, 'latin1'), data])
}
