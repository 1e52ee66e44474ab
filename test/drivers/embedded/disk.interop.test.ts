// The embedded services on a small disk of their own, which is mounted in a private namespace and needs no root.
import { spawn, spawnSync } from 'node:child_process'
import { once } from 'node:events'
import { mkdirSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { usageOf } from '../../../src/drivers/embedded/disk'
import { writeNpy } from '../../../src/input/files/output'
import { until } from '../../helpers/cli'
import { randomMatrix, seededRandom } from '../../helpers/matrices'
import { scratch } from '../../helpers/scratch'

const MIB = 1 << 20
const { path } = scratch()
const [disk, input] = [path('disk'), path('a.npy')]
const home = join(disk, 'home')
let holder

/** The same path, as this process reaches it from outside the namespace. */
const inside = (name) => `/proc/${holder.pid}/root${name}`
const homeBytes = async () => (await usageOf(inside(home))).bytes

function tsqr(...args) {
  const enter = ['--target', `${holder.pid}`, '--user', '--mount', '--preserve-credentials']
  const command = [process.execPath, join(__dirname, '../../../bin/tsqr.js'), ...args, '--home', home]
  return spawnSync('nsenter', [...enter, ...command], { encoding: 'utf8' })
}

const run = (job) => tsqr('run', '--input', input, '--job', job)
const FULL = { status: 1, stderr: expect.stringMatching(/disk is full.*tsqr reset/) }

// Mount namespaces are Linux's. The steps share one home, since a broker takes seconds to start.
;(process.platform === 'linux' ? describe : describe.skip)('a home on a disk of 150 MiB', () => {
  beforeAll(async () => {
    mkdirSync(disk)
    const script = 'mount -t tmpfs -o size=150m none "$0" && echo mounted && read -r _'
    holder = spawn('unshare', ['--map-root-user', '--mount', 'sh', '-c', script, disk], {
      stdio: ['pipe', 'pipe', 'inherit'],
    })
    await once(holder.stdout, 'data')
    const a = randomMatrix(250_000, 12, seededRandom(1))
    await writeNpy(input, [a.rows, a.columns], [{ matrix: a }])
    expect(tsqr('up').status).toBe(0)
  })
  afterAll(() => {
    tsqr('down')
    holder.kill()
  })

  test("keeps a finished run's rows and Q, but not its blocks, and status shows its size", async () => {
    const before = await homeBytes()
    expect(run('first').status).toBe(0)
    const matrixBytes = 250_000 * 12 * 8
    await until(async () => (await homeBytes()) - before < 2.2 * matrixBytes)
    const { bytes } = JSON.parse(tsqr('status', '--job', 'first', '--json').stdout).home
    expect(bytes).toBeGreaterThan(2 * matrixBytes)
    expect(tsqr('status', '--job', 'first').stdout).toMatch(/keep \d+ MB in .*tsqr (-- )?reset/s)
  })

  test('names the disk when a job fills it, and can still reset that job', async () => {
    expect(tsqr('run', '--input', input, '--job', 'second', '--algo', 'cholesky', '--refine')).toMatchObject(FULL)
    expect(tsqr('reset', '--job', 'second', '--yes')).toMatchObject({ status: 0 })
    await until(async () => (await usageOf(inside(home))).freeBytes > 60 * MIB)
  })

  test('starts for a reset after something else has taken the last byte', () => {
    expect(tsqr('status', '--job', 'first').status).toBe(0)
    tsqr('down')
    expect(() => writeFileSync(inside(join(disk, 'other')), Buffer.alloc(150 * MIB))).toThrow('ENOSPC')
    tsqr('up')
    expect(run('third')).toMatchObject(FULL)
    expect(tsqr('reset', '--job', 'first', '--yes')).toMatchObject({ status: 0 })
    rmSync(inside(join(disk, 'other')))
    expect(run('third').status).toBe(0)
  })
})
