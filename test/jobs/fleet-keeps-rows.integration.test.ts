// Ordinary events in a fleet's life, on real Kafka and with default settings. What the readers give is checked against what was sent.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { readQ, readResults } from '../../src'
import {
  CLOCK_STEPS,
  PLAIN_FIELDS,
  byDevice,
  clockOf,
  collect,
  publishRounds,
  range,
  roundsOf,
} from '../helpers/fleet-feeds'
import { kafkaJobs } from '../helpers/jobs'
import { gaussian, seededRandom } from '../helpers/matrices'
import { scratch } from '../helpers/scratch'
import { checkNumbers } from '../simulation/check-numbers'

const jobs = kafkaJobs()
const { path } = scratch()
const random = seededRandom(25)
const ROUNDS = range(0, 540)

const noise = (columns) => Object.fromEntries(columns.map((column, j) => [column, 100 * j + gaussian(random)]))
const plain = () => noise(['a', 'b', 'c'])
const matrixOf = (rows) =>
  rows && { rows: rows.length, columns: rows[0]?.length ?? 0, data: Float64Array.from(rows.flat()) }
const cellsIn = (windows) => windows.reduce((sum, { rows, columns }) => sum + rows * columns.length, 0)

/** A bounded run's windows, each with the rows of its Q as `q`. */
async function factorTopic(topic, { job = jobs.name('kept'), earlier = [], ...flags }) {
  const onWindow = await jobs.run({ topic, job, window: '10m', once: true, ...flags })
  const windows = await collect(readResults({ ...jobs.connection, job }))
  expect(windows).toHaveLength(earlier.length + onWindow.length)
  const q = new Map(windows.map(({ key, window }) => [`${key} ${window.start}`, []]))
  expect(q.size).toBe(windows.length)
  for (const row of flags.rOnly ? [] : await collect(readQ({ ...jobs.connection, job })))
    q.get(`${Buffer.from(row.key)} ${row.windowStart}`).push(row)
  return { job, windows: windows.map((line) => ({ ...line, q: q.get(`${line.key} ${line.window.start}`) })) }
}

/** Each round's row, by the place of its first sample in time. A sensor that it lacks has its last value. */
function rowsSent(rounds) {
  const [rows, latest] = [new Map(), {}]
  for (const { samples } of rounds) {
    for (const { column, value } of samples) latest[column] = value
    const timeMs = Math.min(...samples.map((sample) => sample.timeMs))
    rows.set(timeMs, [...(rows.get(timeMs) ?? []), { ...latest }])
  }
  return rows
}

/** The factors meet the promise of stability. A run without Q takes its rows' times from `twins`, which have one. */
function expectFactors(windows, rounds, { svd, center = false, rOnly }, twins = windows) {
  const sent = rowsSent(rounds)
  for (const line of windows) {
    const { q } = rOnly ? twins.find(({ window }) => window.start === line.window.start) : line
    expect(q).toHaveLength(line.rows)
    // After a clock steps back, two rows have one time. They were sent in the order of their offsets.
    const inOrder = q.toSorted((x, y) => x.offset - y.offset)
    const a = inOrder.map(({ timeMs }) => sent.get(timeMs).shift()).map((row) => line.columns.map((name) => row[name]))
    const analysis = { ...line, r: matrixOf(line.r), v: matrixOf(line.v), pca: { mean: line.mean } }
    const tall = rOnly ? null : inOrder.map(({ values }) => [...values])
    const settings = { algo: 'direct', svd, center, layout: line }
    checkNumbers({ window: line.window.start, error: null, analysis }, a, tall, settings)
  }
}

function expectNoLoss(windows, rounds) {
  const samples = rounds.flatMap((round) => round.samples).length
  expect(windows.reduce((sum, { rows }) => sum + rows, 0)).toBe(rounds.length)
  expect(windows.reduce((sum, line) => sum + line.samples.used, 0)).toBe(samples)
}

function expectAllKept(windows, devices, flags) {
  for (const rounds of devices) {
    const own = windows.filter(({ key }) => key === rounds[0].key)
    expectNoLoss(own, rounds)
    expectFactors(own, rounds, flags)
  }
}

describe('devices that share a topic', () => {
  const THIRTY = range(0, 30).map((j) => `s${j}`)
  const container = (round) => range(0, 3).flatMap((age) => [`cpu-${round - age}`, `memory-${round - age}`])
  /** Each is `[what happens, its device's rounds, what must be kept]`. */
  const EVENTS = [
    ...range(0, 3).map((i) => [`nothing ${i}`, [ROUNDS, plain], expectNoLoss]),
    [
      'offline for an hour, live again, and then its buffer',
      [ROUNDS, plain, { sentAt: (round) => (round >= 95 && round < 455 ? 475 : round) }],
      expectNoLoss,
    ],
    ['a backfill', [range(-200, 540), plain, { sentAt: (round) => (round < 0 ? 333 : round) }], expectNoLoss],
    ...Object.keys(CLOCK_STEPS).map((step) => [step, [ROUNDS, plain, { clock: clockOf(step, 400) }], expectNoLoss]),
    ['jitter', [ROUNDS, plain, { jitter: () => Math.round(2000 * random() - 1000) }], expectNoLoss],
    [
      'sensors at different rates',
      [ROUNDS, (round) => noise(['a', ...(round % 3 ? [] : ['b']), ...(round % 6 ? [] : ['c'])])],
      expectNoLoss,
    ],
    [
      'over a thousand series of containers',
      [ROUNDS, (round) => noise(['a', 'b', 'c', ...container(round)])],
      (windows) => expect(windows).toMatchObject(Array(9).fill({ rows: 60, columns: ['a', 'b', 'c'], rejected: 0 })),
    ],
    [
      'thirty sensors that each miss 2%',
      [range(0, 240), () => noise(THIRTY.filter(() => random() >= 0.02))],
      (windows, rounds) => {
        const used = windows.reduce((sum, line) => sum + line.samples.used, 0)
        expect(used / rounds.flatMap(({ samples }) => samples).length).toBeGreaterThan(0.98)
      },
    ],
    [
      'a sensor added early in a window, and another late',
      [range(0, 240), (round) => noise(['a', 'b', ...(round < 65 ? [] : ['c']), ...(round < 170 ? [] : ['d'])])],
      (windows) => expect(windows.map((line) => cellsIn([line]))).toEqual([60 * 2, 55 * 3, 60 * 3, 60 * 4]),
    ],
  ].map(([key, sending, expectKept]) => ({ key, rounds: roundsOf(key, ...sending), expectKept }))
  const FLAGS = [{}, { center: true }, { svd: true }, { rOnly: true }]
  const runs = []
  const out = path()

  beforeAll(async () => {
    const topic = jobs.name('events')
    const rounds = EVENTS.flatMap((event) => event.rounds)
    await publishRounds(jobs.log, topic, rounds, { partitions: 2, partitionOf: byDevice })
    for (const flags of FLAGS) runs.push(await factorTopic(topic, { ...PLAIN_FIELDS, ...flags }))
    expect((await jobs.tsqr('export', '--job', runs[0].job, '--out', out)).code).toBe(0)
  }, 180_000)

  test.each(EVENTS)('$key', ({ key, rounds, expectKept }) => {
    const own = runs.map(({ windows }) => windows.filter((line) => line.key === key))
    FLAGS.forEach((flags, i) => {
      expectKept(own[i], rounds)
      expectFactors(own[i], rounds, flags, own[0])
    })
  })

  test('export gives the same windows and the same Q as the library', () => {
    const linesOf = (name) => readFileSync(join(out, name), 'utf8').trim().split('\n')
    const [{ windows }] = runs
    expect(windows.filter(({ late, rows }) => late > 0 && late < rows).length).toBeGreaterThan(1)
    const summary = ({ key, window, rows, late, r }) => JSON.stringify([key, window, rows, late, r])
    expect(
      linesOf('windows.jsonl')
        .map((line) => summary(JSON.parse(line)))
        .sort(),
    ).toEqual(windows.map(summary).sort())
    const [header, ...lines] = linesOf('q.csv').map((line) => line.replace(/"[^"]*"/g, '').split(','))
    const written = lines.map((cells) => cells.slice(header.indexOf('q1')).filter(Boolean).map(Number).join())
    expect(written.sort()).toEqual(windows.flatMap(({ q }) => q.map(({ values }) => values.join())).sort())
  })
})

describe.each([
  ['telegraf', ['cpu.usage_user', 'cpu.usage_system', 'mem.used_percent', 'system.load1', 'system.load5']],
  ['prometheus', ['node_load1', 'node_load5', 'node_load15', 'node_memory_Active_bytes', 'node_procs_running']],
])('a backlog of %s records without keys', (format, columns) => {
  test.each([
    ['dealt one by one', (record) => record, format === 'telegraf' ? {} : { svd: true }],
    // Kafka's own producer fills a batch for one partition, and then picks another at random.
    ['in sticky batches', (record) => Math.floor(6 * seededRandom(Math.floor(record / 137))()), { center: true }],
  ])('%s over six partitions loses nothing', async (_, partitionOf, flags) => {
    const hosts = range(0, 7).map((i) => roundsOf(`host-${i}`, range(0, 240), () => noise(columns)))
    const topic = jobs.name(format)
    await publishRounds(jobs.log, topic, hosts.flat(), { format, partitions: 6, partitionOf })
    const { windows } = await factorTopic(topic, flags)
    expectAllKept(windows, hosts, flags)
  })
})

test('short-lived pods, ten times as many as --max-devices, lose nothing', async () => {
  const pods = range(0, 600).map((i) => roundsOf(`pod-${i}`, range(i >> 1, (i >> 1) + 4), plain))
  const topic = jobs.name('pods')
  await publishRounds(jobs.log, topic, pods.flat(), { partitions: 2, partitionOf: byDevice })
  const { windows } = await factorTopic(topic, { ...PLAIN_FIELDS, maxDevices: 60 })
  expectAllKept(windows, pods, {})
})

test('buffers, backfills and clock steps lose nothing where a row is spread over partitions', async () => {
  const rounds = range(0, 200)
  const devices = [
    ...range(0, 8).map((i) => roundsOf(`sound-${i}`, rounds, plain)),
    ...Object.keys(CLOCK_STEPS).map((step, i) => roundsOf(step, rounds, plain, { clock: clockOf(step, 70 + 9 * i) })),
    roundsOf('buffer', rounds, plain, { sentAt: (round) => (round >= 35 && round < 135 ? 190 : round) }),
    roundsOf('backfill', range(-90, 200), plain, { sentAt: (round) => (round < 0 ? 100 : round) }),
  ]
  const topic = jobs.name('spread')
  await publishRounds(jobs.log, topic, devices.flat(), { partitions: 4, partitionOf: (record) => record })
  const { windows } = await factorTopic(topic, PLAIN_FIELDS)
  expectAllKept(windows, devices, {})
})

test('partitions that were added while the job was stopped are read in step with the others', async () => {
  const devices = range(0, 5).map((i) => roundsOf(`host-${i}`, range(0, 200), plain))
  const [topic, partitionOf] = [jobs.name('grown'), (record) => record]
  const rounds = (from, to) => devices.flatMap((own) => own.slice(from, to))
  await publishRounds(jobs.log, topic, rounds(0, 70), { partitions: 2, partitionOf })
  const earlier = await jobs.run({ topic, ...PLAIN_FIELDS, window: '10m', once: true, keepOpen: true })
  await publishRounds(jobs.log, topic, rounds(70, 200), { partitions: 4, partitionOf })
  expectAllKept((await factorTopic(topic, { job: topic, earlier })).windows, devices, {})
})
