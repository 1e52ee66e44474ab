// A job's life through the commands: resume, replay, status, export, dead letters and reset.
import { Redis } from 'ioredis'
import { runJob } from '../../src'
import { freePort } from '../../src/drivers/embedded/ports'
import { extentOf } from '../../src/log/log'
import { encodeRow } from '../../src/input/rows'
import { start, until } from '../helpers/cli'
import { kafkaJobs } from '../helpers/jobs'
import { gaussian, seededRandom } from '../helpers/matrices'
import { TOLERANCE, readOut } from '../helpers/pipeline'
import { scratch } from '../helpers/scratch'

const jobs = kafkaJobs()
const { tsqr } = jobs
const { path, file } = scratch()
const random = seededRandom(9)

async function topicOf(stem, partitions) {
  const topic = jobs.name(stem)
  await jobs.log.ensureTopics([{ name: topic, partitions, retentionMs: null }])
  const row = (timeMs) =>
    encodeRow({ columns: ['a', 'b', 'c'], timeMs, values: [gaussian(random), 7, gaussian(random)] })
  const send = (partition, ...times) =>
    jobs.log.append(times.map((time) => ({ topic, partition, key: null, value: row(time) })))
  return { topic, send }
}

const counts = (windows) => windows.map(({ window, rows, rejected }) => [Date.parse(window.start), rows, rejected])
/** It takes eight rows to move a partition's time. */
const eightFrom = (timeMs) => Array.from({ length: 8 }, (_, i) => timeMs + i)
const withoutRun = (windows) => windows.map((window) => ({ ...window, run: undefined }))

test('a job goes on where it stopped, and refuses settings that would change its results', async () => {
  const { topic, send } = await topicOf('resume', 2)
  await send(0, 100, 200, ...eightFrom(1100))
  await send(1, 300, ...eightFrom(1300))
  const settings = { topic, window: '1s', grace: '0', idle: '1h', once: true }
  expect(counts(await jobs.run({ ...settings, keepOpen: true }))).toEqual([[0, 3, 0]])

  await send(0, ...eightFrom(2100))
  expect(await jobs.run({ ...settings, keepOpen: true })).toEqual([])
  const [status] = (await tsqr('status', '--job', topic, '--json')).lines()
  expect(status.openWindows[0]).toEqual({
    start: '1970-01-01T00:00:01.000Z',
    end: '1970-01-01T00:00:02.000Z',
    heldBy: [1],
  })
  expect(status.stages[0]).toEqual({ stage: 'local', members: [], lag: 0 })

  const refused = await tsqr('run', '--topic', topic, '--window', '2s', '--exclude', 'b', '--once')
  expect(refused.code).toBe(2)
  expect(refused.stderr).toMatch(
    /--columns: the run has a,b,c, not a,c\n.*--window: the run has 1s, not 2s\n.*tsqr replay/,
  )

  await send(1, 1400, 500, Date.now() + 2 * 3_600_000)
  const last = await tsqr('run', '--topic', topic, '--window', '1s', '--once', '--json', '--verify')
  expect(counts(last.lines())).toEqual([
    [0, 4, 0],
    [1000, 17, 1],
    [2000, 8, 0],
  ])
  expect(last.lines()[0].residual).toBeLessThan(TOLERANCE)
  expect(last.stderr).toMatch(/Resuming run 1.*are closed/s)

  const out = path()
  await tsqr('export', '--job', topic, '--out', out)
  expect(readOut(out).map(({ labels }) => labels.toSorted())).toEqual([
    ['0/0/0', '0/1/0', '1/0/0', '1/10/0'],
    [...eightFrom(2).map((at) => `0/${at}/0`), ...[...eightFrom(1), 9].map((at) => `1/${at}/0`)],
    eightFrom(10).map((at) => `0/${at}/0`),
  ])
  expect((await tsqr('dead-letters', '--job', topic)).stdout).toMatch(
    /^too-early: 1 row\n {2}row 1\/11\/0 at .*--max-skew/,
  )
})

test('a replay beside a live job repeats its idle seals, late rows and added partitions, bit for bit', async () => {
  const { topic, send } = await topicOf('replay', 2)
  const minute = 60_000
  await send(0, minute - 3, minute - 2, minute - 1, minute + 1)
  const live = start(['run', '--topic', topic, '--window', '1m', '--grace', '0', '--idle', '200ms', '--json'], jobs.env)
  try {
    await until(() => live.lines().length === 1)
    await jobs.log.ensureTopics([{ name: topic, partitions: 3, retentionMs: null }])
    await send(2, minute + 2, 9)
    await send(1, 4, Date.now() + 2 * 3_600_000, minute + 3)
    await send(0, ...Array(300).fill(2 * minute))
    await until(() => live.lines().length === 2)
    expect(counts(live.lines())).toEqual([
      [0, 3, 0],
      [minute, 3, 1],
    ])

    const [first, second] = [path(), path()]
    expect((await tsqr('replay', '--job', topic, '--out', second, '--keep-open')).code).toBe(0)
    await tsqr('export', '--job', topic, '--out', first)
    expect(withoutRun(readOut(second))).toEqual(withoutRun(readOut(first)))

    const changed = await tsqr(
      'replay',
      '--job',
      topic,
      '--window',
      '2m',
      '--columns',
      'a,c',
      '--algo',
      'householder',
      '--json',
      '--to',
      '1970-01-01T00:02Z',
    )
    expect(changed.lines()).toMatchObject([{ run: 3, rows: 8, algo: 'householder', columns: ['a', 'c'] }])
  } finally {
    live.child.kill('SIGINT')
  }
  expect(await live.ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/Stopped after/) })
})

test('reset shows first, refuses a live job, and leaves the input', async () => {
  const { topic, send } = await topicOf('reset', 1)
  await send(0, 1, 2)
  const live = start(['run', '--topic', topic, '--window', '1h', '--role', 'local'], jobs.env)
  try {
    await until(async () => (await jobs.log.groupMembers(`tsqr.${topic}.1.local`)).length > 0)
    expect(await tsqr('reset', '--job', topic, '--yes')).toMatchObject({
      code: 2,
      stderr: expect.stringMatching(/is live.*Stop it/),
    })
  } finally {
    live.child.kill('SIGTERM')
    await live.ended
  }
  expect((await tsqr('reset', '--job', topic)).stdout).toMatch(/would remove 1 run.*\.1\.results.*stays.*--yes/s)
  expect(await jobs.log.partitionCount(`tsqr.${topic}.1.results`)).toBe(1)
  expect((await tsqr('reset', '--job', topic, '--yes')).code).toBe(0)
  await until(async () => (await jobs.log.partitionCount(`tsqr.${topic}.runs`)) === null)
  expect(await jobs.log.partitionCount(`tsqr.${topic}.1.results`)).toBeNull()
  expect(await extentOf(jobs.log, { topic, partition: 0 })).toMatchObject({ start: 0, end: 2 })
})

test('input that retention removed before it was read is an error, for a resume and for a replay', async () => {
  const { topic, send } = await topicOf('retention', 1)
  await send(0, 100, 1100, 2100, 2200)
  await jobs.run({ topic, window: '1s', once: true })
  await jobs.log.trim({ topic, partition: 0 }, 1)
  expect(await tsqr('replay', '--job', topic)).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/Retention.*--from a time after 1970-01-01T00:00:01.100Z/),
  })
  expect(counts((await tsqr('replay', '--job', topic, '--from', '1970-01-01T00:00:02Z', '--json')).lines())).toEqual([
    [2000, 2, 0],
  ])

  await send(0, 3100, 3200)
  await jobs.log.trim({ topic, partition: 0 }, 5)
  await expect(jobs.run({ topic, window: '1s', once: true })).rejects.toThrow(/no longer holds offset 4/)
})

test('with --keep-open an empty partition holds no window, and --once alone starts a run that reads as the job does', async () => {
  const { topic, send } = await topicOf('cron', 2)
  await send(0, 100, ...eightFrom(1100))
  const settings = { topic, exclude: 'b', window: '1s', grace: '0', once: true, keepOpen: true }
  expect(counts(await jobs.run(settings))).toEqual([[0, 1, 0]])
  await send(0, 1200, ...eightFrom(2100))
  expect(counts(await jobs.run({ job: topic, once: true, keepOpen: true }))).toEqual([[1000, 9, 0]])
  expect(await jobs.run({ job: topic, once: true })).toMatchObject([{ run: 2, rows: 18, columns: ['a', 'c'] }])
})

test("a file's job takes no simulated rows, a refused replay leaves no run, and --no-r-only takes back a hop", async () => {
  const job = jobs.name('file')
  await jobs.run({ job, input: file('hop.csv', 't,x\n0,3\n1,4\n'), time: 't', window: '2s', hop: '1s' })
  await expect(jobs.run({ job })).rejects.toThrow(/has no run to resume/)
  expect((await tsqr('replay', '--job', job, '--verify')).code).toBe(2)
  const replayed = await tsqr('replay', '--job', job, '--no-r-only', '--verify', '--json')
  expect(replayed.lines()).toMatchObject([{ run: 2, r: [[5]], residual: expect.any(Number) }])
})

test('a late row is kept if its own time is within --to, and skipped if not', async () => {
  const { topic, send } = await topicOf('range', 1)
  await send(0, 1100, ...eightFrom(3500), 1500, 2500)
  const summary = await runJob({
    ...jobs.connection,
    topic,
    window: '1s',
    grace: '0',
    to: '1970-01-01T00:00:02Z',
    once: true,
  })
  expect(summary).toMatchObject({ rows: 2, rejected: 0, skipped: 9, windows: 1 })
})

test('a partition that retention has emptied does not stand in the way of a later --from', async () => {
  const { topic, send } = await topicOf('emptied', 2)
  await send(0, 100, 1100, 1200)
  await send(1, 200)
  await jobs.run({ topic, window: '1s', once: true })
  await jobs.log.trim({ topic, partition: 1 }, 1)
  const replayed = await tsqr('replay', '--job', topic, '--from', '1970-01-01T00:00:01Z', '--json')
  expect(counts(replayed.lines())).toEqual([[1000, 2, 0]])
})

test('produce, inspect and --where work on a topic, and --on-bad-row fail loses nothing', async () => {
  const topic = jobs.name('produce')
  const input = file(
    'pumps.csv',
    'when;pump;flow;note\n2024-03-01 10:00:05;1;2,5;ok\n2024-03-01 10:00:01;2;1,5;ok\n2024-03-01 10:00:02;1;;low\n2024-03-01 10:00:03;1;6;ok\n',
  )
  expect((await tsqr('produce', '--input', input, '--time', 'when', '--topic', topic, '--partitions', 1)).code).toBe(0)
  const [inspection] = (await tsqr('inspect', '--topic', topic, '--where', 'pump=1', '--json')).lines()
  expect(inspection).toMatchObject({ rows: 2, skipped: 1, rejected: [{ reason: 'missing', count: 1 }] })

  const settings = { topic, where: 'pump=1', window: '1m', once: true }
  await expect(jobs.run({ ...settings, onBadRow: 'fail' })).rejects.toThrow(/Bad row 0\/0\/1, column "flow"/)
  expect(await jobs.run(settings)).toMatchObject([
    { run: 1, columns: ['flow'], r: [[6.5]], rows: 2, rejected: 1, skipped: 1 },
  ])
})

test('a topic, job or service that is not there is named', async () => {
  await expect(jobs.run({ topic: 'no-such-topic', once: true })).rejects.toThrow(
    /--topic: there is no topic no-such-topic/,
  )
  expect(await tsqr('status', '--job', 'no-such-job')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/no job no-such-job/),
  })
  const [job, closed] = [jobs.name('unreachable'), `127.0.0.1:${await freePort()}`]
  const [broker, redis] = await Promise.all([
    tsqr('run', '--job', job, '--brokers', closed),
    tsqr('run', '--job', job, '--redis', `redis://${closed}`),
  ])
  expect(broker).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(new RegExp(`^tsqr: .*${closed}.*--brokers.*\n$`)),
  })
  expect(redis).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(new RegExp(`^tsqr: .*${closed}.*--redis.*\n$`)),
  })
  expect(await jobs.log.partitionCount(`tsqr.${job}.runs`)).toBeNull()
})

test('--once on a job that began with --from latest reads from where that began', async () => {
  const { topic, send } = await topicOf('latest', 1)
  await send(0, 1, 2)
  const live = start(['run', '--topic', topic, '--window', '1s', '--from', 'latest'], jobs.env)
  let sent = 0
  try {
    await until(async () => (await send(0, 10 + sent++), live.output.stderr.includes('Run 1')))
  } finally {
    live.child.kill('SIGINT')
    await live.ended
  }
  const [{ rows, offsets }] = (await tsqr('run', '--job', topic, '--once', '--json')).lines()
  expect(offsets[0].first).toBeGreaterThanOrEqual(2)
  expect(rows).toBe(2 + sent - offsets[0].first)
})

test('a live job on an empty topic refuses bad flags without waiting for a row', async () => {
  const { topic } = await topicOf('empty', 1)
  expect(await tsqr('run', '--topic', topic, '--window', '10s', '--hop', '3s')).toMatchObject({
    code: 2,
    stderr: expect.stringMatching(/whole number of times --hop/),
  })
})

test('a switch that a replay turns off takes with it the flags that imply it', async () => {
  const { topic, send } = await topicOf('switch', 1)
  await send(0, 100, 200, 1100, 1200)
  await jobs.run({ topic, window: '1s', once: true, halfLife: '1m', standardize: true })
  const windows = (await tsqr('replay', '--job', topic, '--no-cumulative', '--no-center', '--json')).lines()
  expect(windows.map(({ rows, scale }) => [rows, scale])).toEqual(Array(2).fill([2, undefined]))
})

test('produce --pace holds a row back until its time, and stops when asked', async () => {
  const { topic } = await topicOf('pace', 1)
  const input = file('paced.csv', 'time,a\n2024-01-01T00:00:00Z,1\n2024-01-02T00:00:00Z,2\n')
  const paced = start(['produce', '--input', input, '--topic', topic, '--time', 'time', '--pace'], jobs.env)
  await until(async () => (await jobs.log.offsetOf({ topic, partition: 0 }, 'end')) > 0)
  paced.child.kill('SIGTERM')
  expect(await paced.ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/Sent 1 row /) })
  expect(await jobs.log.offsetOf({ topic, partition: 0 }, 'end')).toBe(1)
})

test('produce stops when asked, though its pipe stays open and silent', async () => {
  const { topic } = await topicOf('pipe', 1)
  const piped = start(['produce', '--input', '-', '--topic', topic], jobs.env)
  piped.child.stdin.on('error', () => {}).write(`a,b\n${'1.5,2.5\n'.repeat(500_000)}`)
  await until(async () => (await jobs.log.offsetOf({ topic, partition: 0 }, 'end')) > 0)
  piped.child.kill('SIGTERM')
  expect(await piped.ended).toMatchObject({ code: 0, stderr: expect.stringMatching(/Sent [\d,]+ rows/) })
})

test("Redis may be limited to the job's own keys and channel", async () => {
  const [job, admin] = [jobs.name('acl'), new Redis(jobs.env.TSQR_REDIS)]
  await admin.acl('SETUSER', job, 'on', '>word', '+@all', 'resetchannels', `~tsqr:${job}:*`, `&tsqr:${job}:*`)
  try {
    const redis = jobs.env.TSQR_REDIS.replace('://', `://${job}:word@`)
    const ended = await tsqr('run', '--job', job, '--input', file('a.csv', 'a\n1\n'), '--redis', redis)
    expect(ended).toMatchObject({ code: 0, stderr: expect.not.stringMatching(/ACL|failing/) })
  } finally {
    await admin.acl('DELUSER', job)
    admin.disconnect()
  }
})
