import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { runJob } from '../../../src'
import { findRun } from '../../../src/runs/catalogue'
import { kafkaJobs } from '../../helpers/jobs'
import { gaussian, seededRandom } from '../../helpers/matrices'
import { scratch } from '../../helpers/scratch'
import { eventually } from '../../helpers/services-wait'
import { LONG, T0, outputOf, publish, runFleet, sample } from './support'

const jobs = kafkaJobs()
const { path, file } = scratch()
const random = seededRandom(11)
const output = async (job, run?) => outputOf(jobs.log, await findRun(jobs.log, job, run))

/** Five devices with a counter and a sensor that skips, dealt over three partitions. */
function fleetSamples(from, to) {
  const partitions = [[], [], []]
  for (let second = from, dealt = 0; second < to; second++) {
    for (const device of ['p', 'q', 'r', 's', 't']) {
      const values = { a: gaussian(random), total: second ** 2, ...(second % 4 === 0 && { slow: gaussian(random) }) }
      for (const [sensor, value] of Object.entries(values))
        partitions[dealt++ % 3].push(sample(device, second, sensor, value))
    }
  }
  return partitions
}

test('a run that is resumed mid-window, its replay, and one in-process all give the same bits', async () => {
  const topic = jobs.name('fleet')
  const options = { ...LONG, window: '30s', hold: '5s', rate: 'total', standardize: true, blockRows: 8, verify: true }
  const parts = [fleetSamples(0, 47), fleetSamples(47, 100), fleetSamples(100, 120)]
  for (const [i, part] of parts.entries()) {
    await publish(jobs.log, topic, part)
    await jobs.run({ topic, once: true, keepOpen: i < 2, partitions: 2, ...options })
  }
  const resumed = await output(topic)
  const whole = [0, 1, 2].map((partition) => parts.flatMap((part) => part[partition]))
  expect(resumed.windows.map(({ rows }) => rows)).toEqual(Array(5).fill([29, 30, 30, 30]).flat())
  expect(resumed.windows).toEqual((await runFleet(whole, options)).windows)
  expect((await jobs.tsqr('replay', '--job', topic)).code).toBe(0)
  expect(await output(topic, 2)).toEqual(resumed)
})

test('a live run in three roles closes a silent device by the wall clock, and a replay repeats what was late', async () => {
  const topic = jobs.name('live-fleet')
  const rowsOf = (device, seconds) => seconds.map((second) => sample(device, second, 'a', gaussian(random)))
  // The second device's clock is a year behind, and the third partition stays empty.
  const behind = -365 * 86_400
  await publish(jobs.log, topic, [rowsOf('p', [0, 0.2, 0.4]), rowsOf('q', [behind, behind + 0.2]), []])
  const stop = new AbortController()
  const options = { ...jobs.connection, ...LONG, topic, window: '1s', grace: 0, idle: '500ms', partitions: 2 }
  const roles = ['local', 'reduce', 'assemble'].map((role) => runJob({ ...options, role }, { signal: stop.signal }))
  const windowsAre = (expected) =>
    eventually(async () => {
      const { windows } = await output(topic)
      expect(windows.map(({ key, window, rows }) => [key, (window - T0) / 1000, rows])).toEqual(expected)
    })
  try {
    await Promise.race([
      ...roles,
      windowsAre([
        ['p', 0, 3],
        ['q', behind, 2],
      ]),
    ])
    // This adds a partition too.
    await publish(jobs.log, topic, [rowsOf('p', [0.6, 0.8, 1, 1.2]), [], [], rowsOf('r', [5])])
    await Promise.race([
      ...roles,
      windowsAre([
        ['p', 0, 3],
        ['p', 1, 2],
        ['q', behind, 2],
        ['r', 5, 1],
      ]),
    ])
    await eventually(async () => expect((await output(topic)).late).toHaveLength(1))
  } finally {
    stop.abort()
    await Promise.all(roles)
  }
  const live = await output(topic)
  expect([live.letters, live.lateRows.map(({ time }) => time - T0)]).toEqual([[], [600, 800]])
  expect((await jobs.tsqr('replay', '--job', topic)).code).toBe(0)
  expect(await output(topic, 2)).toEqual(live)
})

test("a fleet's file gives the same files on Kafka and in-process", async () => {
  const lines = fleetSamples(0, 200)
    .flat()
    .map(({ device, time, sensor, value }) => [device, time, sensor, value].join())
  const input = file('fleet.csv', ['device,time,sensor,value', ...lines].join('\n'))
  const options = { ...LONG, input, window: '1m', hold: '5s', rate: 'total', svd: true, learn: '100' }
  const [onKafka, inProcess] = [path(), path()]
  await jobs.run({ ...options, job: jobs.name('fleet-file'), out: onKafka })
  await runJob({ ...options, inProcess: true, out: inProcess })
  for (const name of ['u.csv', 'scores.csv']) {
    const text = readFileSync(join(onKafka, name), 'utf8')
    expect(text.split('\n').length).toBeGreaterThan(400)
    expect(text).toBe(readFileSync(join(inProcess, name), 'utf8'))
  }
})
