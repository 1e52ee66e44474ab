// Each folder beside the data sets holds a small input, the flags to run it with, and the right answer.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { tsqr } from '../helpers/cli'
import { dataset, describeWithDatasets } from '../helpers/datasets'

const folder = dataset('../cases')
const names = existsSync(folder) ? readdirSync(folder).filter((name) => !name.includes('.')) : []
const sum = (numbers) => numbers.reduce((total, number) => total + number, 0)
const near = (numbers) => numbers.map((number) => expect.closeTo(number, 8 - Math.log10(Math.abs(number) || 1)))

function expectRight(windows, { devices, rowsAtLeast, mean, sortedMeans, firstTime, ...exact }) {
  if (devices) {
    expect([...new Set(windows.map(({ key }) => key))].sort()).toEqual(Object.keys(devices).sort())
    for (const [key, right] of Object.entries(devices))
      expectRight(
        windows.filter((window) => window.key === key),
        right as never,
      )
    return
  }
  const filled = windows.filter(({ rows }) => rows > 0)
  const rows = sum(filled.map((window) => window.rows))
  const { columns, stuck } = filled[0]
  const rejected = sum(windows.map((window) => window.rejected))
  expect({ rows, rejected, columns, stuck, windowRows: filled.map((window) => window.rows) }).toMatchObject(exact)
  if (rowsAtLeast) expect(rows).toBeGreaterThanOrEqual(rowsAtLeast)
  if (firstTime) expect(filled[0].window.start <= firstTime && firstTime < filled[0].window.end).toBe(true)
  const means = () => columns.map((_, j) => sum(filled.map((window) => window.rows * window.mean[j])) / rows)
  if (mean) expect(means()).toEqual(near(mean))
  if (sortedMeans) expect(means().sort((a, b) => a - b)).toEqual(near(sortedMeans))
}

describeWithDatasets('small inputs with known answers', () => {
  test('are there', () => expect(names).not.toEqual([]))

  for (const name of names) {
    test(name, async () => {
      const { args, right, says = [], orSays } = JSON.parse(readFileSync(join(folder, name, 'case.json'), 'utf8'))
      const flags = args.map((arg, at) => (args[at - 1] === '--input' ? join(folder, name, arg) : arg))
      const { code, stderr, lines } = await tsqr(['run', '--in-process', '--json', '--center', ...flags])
      for (const word of [...says, ...(right ? [] : orSays)]) expect(stderr).toContain(word)
      if (!right) return
      try {
        expect({ code, stderr }).toMatchObject({ code: 0 })
        expectRight(lines(), right)
      } catch (error) {
        if (!orSays?.every((word) => stderr.includes(word))) throw error
        console.info(`${name} holds by its message alone.`)
      }
    })
  }
})
