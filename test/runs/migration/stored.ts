import { loadKernels } from '../../../src/kernels/variants'
import { findRun } from '../../../src/runs/catalogue'
import { migrateRun } from '../../../src/runs/migration/steps/migrate'
import { silentLogger } from '../../../src/support/logger'

export const T0 = Date.UTC(2024, 0, 1)

export async function linesOf(jobs, ...args) {
  const { code, stderr, lines } = await jobs.tsqr(...args, '--json')
  expect(code === 0 ? '' : stderr).toBe('')
  return lines()
}

/** Expects RᵀR = AᵀA, which a row that is lost, doubled or changed would break. */
export function expectFactorOf({ r, rows, columns }, expected) {
  const gram = (matrix) =>
    columns.flatMap((_, i) => columns.map((_, j) => matrix.reduce((sum, row) => sum + row[i] * row[j], 0)))
  expect(rows).toBe(expected.length)
  const wanted = gram(expected.map((row) => columns.map((name) => row[name])))
  expect(Math.max(...gram(r).map((value, at) => Math.abs(value / wanted[at] - 1)))).toBeLessThan(1e-12)
}

/** Migrates a job with a crash after each transaction in turn. Returns how many there were. */
export async function migrateWithCrashes({ log }, job) {
  for (let crashes = 0, reach = 1; ; crashes++) {
    let [left, crashed] = [reach++, false]
    const fence = async (id) => {
      const writer = await log.fence(id)
      const commit = async (records) => {
        const goesThrough = left-- > 0
        if (goesThrough) await writer.commit(records)
        // Only a checkpoint is progress that the next attempt keeps.
        if (goesThrough && records.at(-1).topic.includes('checkpoints')) reach = 1
        crashed ||= left <= 0
        if (left <= 0) throw new Error('A crash')
      }
      return { commit, close: () => writer.close() }
    }
    const failing = new Proxy(log, { get: (_, name) => (name === 'fence' ? fence : log[name].bind(log)) })
    try {
      await migrateRun(
        await findRun(log, job),
        { log: failing, registry: null, ...loadKernels(), logger: silentLogger },
        () => ({}),
      )
      return crashes
    } catch (error) {
      if (!crashed) throw error
    }
  }
}
