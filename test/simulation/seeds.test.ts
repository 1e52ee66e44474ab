// The command runs in a process of its own, since jest's sandbox would slow it several times over.
import { spawnSync } from 'node:child_process'
import { join } from 'node:path'
import { typescriptKernels } from '../../src/kernels/typescript'
import { DEFECTS } from './broker'
import { otherKernels } from './clients'

function simulate(...args) {
  return spawnSync(process.execPath, [join(__dirname, 'main.js'), ...args], { encoding: 'utf8' })
}

// .ci/run goes on from the next seed.
test('200 seeds keep every promise', () => {
  const { stdout, status } = simulate('--seeds', '200')
  expect(stdout).toContain('200 seeds passed, 0 failed.')
  expect(status).toBe(0)
  const reached = [
    'crash',
    'freeze',
    'lost-answer',
    'redis-emptied',
    'late row',
    'merged window',
    'too-early row',
    'replay',
    'merged window of a device',
    'device: uploads its buffer later',
    'device: ten years ahead for a while',
    'device: reset to 1970',
    'device: an hour back',
    'fleet of more devices than its limit',
    'fault incident',
    'scores and incidents as in an unbroken run',
  ]
  for (const what of [...reached, 'restart after FencedError', 'restart after OffsetGoneError']) {
    expect(stdout).toMatch(new RegExp(`\\d  ${what}\n`))
  }
})

test.each([
  ['a reducer that starts again reclaims the tree tops that it had used', '9170'],
  ["a later stage's task for an added partition waits for its checkpoint topic to grow", '734'],
  ['a shard that restarts within a batch, behind an empty one, takes no sample twice', '1103'],
])('%s', (_, seed) => {
  expect(simulate('--seed', seed).stdout).toContain('1 seeds passed, 0 failed.')
})

describe.each([
  ['matrix', ['--seeds', '30'], /Seed (\d+) failed\. ((?:Rows of Q|Results|Dead letters): .*)/],
  ['fleet', ['--seeds', '100', '--stop'], /Seed (\d+) failed\. (.*)/],
])('under a %s', (kind, seeds, failure) => {
  test.each(DEFECTS)('a log with the defect %s is caught, and its seed printed', (defect) => {
    const flags = ['--kind', kind, '--defect', defect]
    const { stdout, status } = simulate(...seeds, ...flags)
    expect(status).toBe(1)
    const [, seed, cause] = failure.exec(stdout)
    expect(stdout).toContain(`npm run simulate -- --seed ${seed} ${flags.join(' ')}`)
    expect(simulate('--seed', seed, ...flags).stdout).toContain(cause)
  })
})

test('the second CPU factors a rank-deficient block differently', async () => {
  const block = { rows: 3, columns: 2, data: Float64Array.of(0, 1, 0, 2, 0, 3) }
  const [ours, theirs] = [await typescriptKernels.qr(block), await otherKernels.qr(block)]
  expect(Math.abs(ours.r.data[3] - theirs.r.data[3])).toBeGreaterThan(0.5)
})
