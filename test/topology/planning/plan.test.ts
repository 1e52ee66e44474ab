import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { runCli } from '../../../src/cli/program'
import { COMMANDS } from '../../../src/commands'

const STREAM = '--rate 1e7 --columns 25 --window 10s'

async function tsqrPlan(args: string) {
  const text = { stdout: '', stderr: '' }
  const spies = (['stdout', 'stderr'] as const).map((name) =>
    jest.spyOn(process[name], 'write').mockImplementation((chunk, ...rest: any[]) => {
      text[name] += chunk
      rest.find((argument) => typeof argument === 'function')?.()
      return true
    }),
  )
  const listeners = process.stdout.listeners('error')
  try {
    return { code: await runCli(COMMANDS, ['plan', ...args.split(' ')]), ...text }
  } finally {
    for (const spy of spies) spy.mockRestore()
    for (const added of process.stdout.listeners('error').slice(listeners.length))
      process.stdout.off('error', added as any)
  }
}

const planned = async (args: string) => JSON.parse((await tsqrPlan(`${args} --json`)).stdout)

test('ten million rows a second, against the sums done by hand', async () => {
  const { partitions, workers, bytesPerSecond, storedBytes, warnings } = await planned(`${STREAM} --retention 1h`)
  // A row is 25 doubles, its time, and a thousandth of its record's identity.
  const input = 1e7 * 208.016
  expect(bytesPerSecond.input / input).toBeCloseTo(1, 12)
  // Each block of 4,800 rows adds a 25×25 R with 75 statistics, a centred 26×26 R with four shapes, and a 25×25 factor.
  const blocks = 1e7 / 4800
  expect(bytesPerSecond.read / (2 * input + blocks * 11_040)).toBeCloseTo(1, 3)
  expect(bytesPerSecond.written / (2 * input + blocks * 16_040)).toBeCloseTo(1, 3)
  // 20.9 s of traffic, 3.75 s of arithmetic and 0.05 s of decoding in each second, at half load; 84 partitions at least.
  expect({ workers, partitions, warnings }).toEqual({ workers: 50, partitions: 100, warnings: [] })
  expect(storedBytes.q / (3 * 3600 * input)).toBeCloseTo(1, 12)
})

test('without Q, nothing tall is written or stored', async () => {
  const { bytesPerSecond, storedBytes } = await planned(`${STREAM} --r-only`)
  // Only each block's two R factors, and the tops of the trees.
  expect(bytesPerSecond.written / ((1e7 / 4800) * 11_040)).toBeCloseTo(1, 1)
  expect([bytesPerSecond.redis, storedBytes.q]).toEqual([0, 0])
})

test.each([
  ['--worker-mb 800', 29],
  ['--worker-gflops 1', 117],
  ['--worker-records 1000', 70],
  ['--utilization 1', 25],
])('%s changes the workers', async (flag, workers) => {
  expect(await planned(`${STREAM} ${flag}`)).toMatchObject({ workers })
})

test('a trickle needs one of each', async () => {
  expect(await planned('--rate 0.1 --columns 3 --window 1h --record-rows 1')).toMatchObject({
    workers: 1,
    partitions: 1,
  })
})

test('it warns of too few partitions, and of a reducer that would fall behind', async () => {
  expect((await planned(`${STREAM} --partitions 8`)).warnings).toEqual([expect.stringContaining('Use 100')])
  expect((await planned('--rate 1e6 --columns 300 --window 1s')).warnings).toEqual([expect.stringContaining('reducer')])
})

test.each([
  ['--rate 1e6 --columns 25', '--window'],
  ['--rate fast --columns 25 --window 1s', '--rate must be a number'],
  ['--rate 0 --columns 25 --window 1s', '--rate must be a number'],
  ['--rate 1 --columns 1025 --window 1s', '--columns must be a whole number from 1 to 1,024'],
  ['--rate 1 --columns 2.5 --window 1s', '--columns must be a whole number'],
  [`${STREAM} --utilization 50`, '--utilization must be'],
  [`${STREAM} --algo householder`, 'bounded runs only'],
  [`${STREAM} --refine`, '--refine is for'],
])('%s is refused', async (args, complaint) => {
  expect(await tsqrPlan(args)).toEqual({ code: 2, stdout: '', stderr: expect.stringContaining(complaint) })
})

test('the manual shows what the command prints', async () => {
  const manual = readFileSync(join(__dirname, '../../../docs/planning.md'), 'utf8')
  const [, args, shown] = /```console\n\$ tsqr plan (.*)\n([^]*?)```/.exec(manual)
  expect((await tsqrPlan(args)).stdout).toBe(shown)
})
