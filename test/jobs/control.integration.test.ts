import { control, readIncidents } from '../../src'
import { start, until } from '../helpers/cli'
import { offsetIn, pumpRecords } from '../helpers/faulty-pump'
import { kafkaJobs } from '../helpers/jobs'
import { webhooks } from '../sinks/notify/support'

const jobs = kafkaJobs()
const webhook = webhooks()

const [REPAIRED, RETIRED, IGNORED, MUTED, PLAIN] = ['pump-1', 'pump-2', 'pump-3', 'pump-4', 'pump-5']
const ROWS = 700
const PAIR_ORDERS = ['ignore', 'watch', 'mute', 'unmute'].map((action) => ({ action }))

/** The twins send what the plain pump does. The late ones are first heard of after the orders. */
function recordsOf(fromRow, toRow) {
  const faults = [
    ...[offsetIn(REPAIRED, 230), offsetIn(RETIRED, 230), offsetIn(IGNORED, 300, 340), offsetIn(IGNORED, 600)],
    ...[offsetIn(MUTED, 320), offsetIn(PLAIN, 600)],
  ]
  const records = pumpRecords({ rows: ROWS, devices: 5, faults }).slice(5 * fromRow, 5 * toRow)
  const twins = ['twin-early', 'pair-1', 'pair-2', ...(fromRow === 0 ? [] : ['twin-late', 'unordered-late'])]
  return records.flatMap((row) => [row, ...(row.device === PLAIN ? twins.map((device) => ({ ...row, device })) : [])])
}

test('each order takes effect, live or stopped, and a SIGKILL and a replay repeat it', async () => {
  const job = jobs.name('control')
  await jobs.log.ensureTopics([{ name: job, partitions: 2, retentionMs: null }])
  const send = (fromRow, toRow) =>
    jobs.log.append(
      recordsOf(fromRow, toRow).map((row) => {
        return { topic: job, partition: row.device.at(-1) % 2 || 0, key: null, value: Buffer.from(JSON.stringify(row)) }
      }),
    )
  const order = (action, key, more) => control({ ...jobs.connection, job, action, key, ...more })
  const incidents = async (run = 1) => {
    const latest = new Map()
    for await (const one of readIncidents({ ...jobs.connection, job, run })) latest.set(one.id, one)
    return [...latest.values()].sort((a, b) =>
      `${a.key}${a.start}${a.kind}`.localeCompare(`${b.key}${b.start}${b.kind}`),
    )
  }
  const faultsOf = async (key) => (await incidents()).filter((one) => one.kind === 'fault' && one.key === key)
  const statusesOf = async (...keys) => (await Promise.all(keys.map(faultsOf))).flat().map(({ status }) => status)
  const { url, incidents: told } = await webhook()
  const flags = ['--time', 'time', '--by', 'device', '--learn', 200, '--window', '1m', '--r-only', '--partitions', 2]
  const run = ['run', '--topic', job, ...flags, '--json', '--notify', url]
  const tsqr = async (...args) => {
    const ended = await jobs.tsqr(...args)
    if (ended.code !== 0) throw new Error(ended.stderr)
    return ended
  }

  await send(0, 300)
  const live = start(run, jobs.env)
  try {
    await until(() => live.child.exitCode !== null || live.lines().length > 0)
    await until(async () => (await statusesOf(REPAIRED, RETIRED)).length === 2)
    await tsqr('control', 'mute', '--for', '1h', '--job', job, '--key', MUTED)
    await order('sensitivity', 'twin-*', { level: 'high' })
    await order('ignore', 'pair-*', { sensor: 'bearing_*' })
    await order('watch', 'pair-2', { sensor: 'bearing_temp' })
    await order('mute', 'pair-*', { for: '1h' })
    await order('unmute', 'pair-2')
    await order('relearn', REPAIRED)
    await order('retire', RETIRED)
    await until(async () => !(await statusesOf(REPAIRED, RETIRED)).includes('open'))
  } finally {
    live.child.kill('SIGKILL')
    await live.ended
  }

  // These rows are on the topic before the order is, and the fault begins with the first of them.
  await send(300, 500)
  await tsqr('control', 'ignore', 'bearing_*', '--job', job, '--key', IGNORED)
  await tsqr(...run, '--once', '--keep-open')
  expect([await statusesOf(IGNORED), await statusesOf(MUTED)]).toEqual([[], ['open']])
  expect(told().filter(({ key }) => key === MUTED)).toEqual([])
  expect((await tsqr('control', '--job', job, '--json')).lines()).toMatchObject([
    { action: 'mute', key: MUTED, until: expect.any(String) },
    { action: 'sensitivity', key: 'twin-*', level: 'high' },
    ...PAIR_ORDERS,
    { action: 'ignore', key: IGNORED, sensor: 'bearing_*' },
  ])

  await expect(order('relearn', [PLAIN, 'twin-erly'])).rejects.toThrow(/"twin-erly"\. The nearest: "twin-early", /)
  await expect(order('mute', PLAIN)).rejects.toThrow(/^--for must be a length of time/)
  await expect(order('sensitivity', PLAIN, { level: 'max' })).rejects.toThrow(/low, normal/)
  await expect(order('retire')).rejects.toThrow(/--key/)
  await order('watch', IGNORED, { sensor: 'bearing_*' })
  expect(await order('unmute', MUTED)).toMatchObject([{ action: 'sensitivity' }, ...PAIR_ORDERS])
  await send(500, ROWS)
  await tsqr(...run, '--once')

  // Both learnt anew with the offset in place, so it raises nothing more.
  expect(await statusesOf(REPAIRED, RETIRED)).toEqual(['new-normal', 'forgotten'])
  expect(await faultsOf(IGNORED)).toMatchObject([{ start: '2024-01-01T00:10:00.000Z' }])
  expect(told().filter(({ key, kind }) => key === MUTED && kind === 'fault')).toMatchObject([{ status: 'open' }])
  expect([await statusesOf('pair-1'), await statusesOf('pair-2')]).toEqual([[], ['open']])
  expect(told().filter(({ key, kind }) => key === 'pair-2' && kind === 'fault')).toHaveLength(1)
  const peakOf = async (key) => (await faultsOf(key)).at(-1).peak
  expect(await peakOf('twin-early')).toBeGreaterThan(await peakOf(PLAIN))
  expect(await peakOf('twin-late')).toBeGreaterThan(await peakOf('unordered-late'))

  await tsqr('replay', '--job', job, '--json')
  const brief = (all) =>
    all.map(({ key, kind, status, start, end, rows, peak }) => [key, kind, status, start, end, rows, peak])
  expect(brief(await incidents(2))).toEqual(brief(await incidents(1)))
  await expect(order('relearn', PLAIN, { run: 2 })).rejects.toThrow(/cannot be resumed/)
}, 240_000)
