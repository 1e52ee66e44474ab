import { findRun } from '../../../src/runs/catalogue'
import { migrateRun } from '../../../src/runs/migration/steps/migrate'
import { silentLogger } from '../../../src/support/logger'

export const T0 = Date.UTC(2024, 0, 1)

export async function linesOf(jobs, ...args) {
  const { code, stderr, lines } = await jobs.tsqr(...args, '--json')
  expect({ code, stderr }).toMatchObject({ code: 0 })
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

/** Migrates a job by attempts that each crash as their first write to a task has gone through. Returns how many did. */
export async function migrateWithCrashes({ log }, job) {
  for (let crashes = 0; ; crashes++) {
    let crashed = false
    const fence = async (id) => {
      const writer = await log.fence(id)
      const commit = async (records) => {
        const isFirst = !crashed
        crashed = true
        if (isFirst) await writer.commit(records)
        throw new Error('A crash')
      }
      return { commit, close: () => writer.close() }
    }
    const failing = new Proxy(log, { get: (_, name) => (name === 'fence' ? fence : log[name].bind(log)) })
    try {
      await migrateRun(await findRun(log, job), { log: failing, registry: null, logger: silentLogger }, () => ({}))
      return crashes
    } catch (error) {
      if (!crashed) throw error
    }
  }
}
