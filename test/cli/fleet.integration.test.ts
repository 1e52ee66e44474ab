// A fleet through the commands: the advice that leads to it, inspect, resume and replay, and help with mistyped names.
import { runJob } from '../../src'
import { kafkaJobs } from '../helpers/jobs'

const jobs = kafkaJobs()
const START_MS = Date.parse('2025-03-18T09:00:00Z')
const FLEET = { time: 'time', by: 'device', pivot: 'sensor', window: '10s' }

/** Each second, two pumps send a flow and a counter. One of them skips the flow of seconds 5 to 7. */
async function pumpsTopic() {
  const topic = jobs.name('pumps')
  await jobs.log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  const send = (from, to) => {
    const records = []
    for (let second = from; second < to; second++) {
      for (const [partition, device] of ['a', 'b'].entries()) {
        const samples = { flow: Math.sin(second * second + partition), strokes: second * second }
        if (device === 'b' && second >= 5 && second < 8) delete samples.flow
        for (const [sensor, value] of Object.entries(samples)) {
          const json = JSON.stringify({ time: START_MS + 1000 * second, device, sensor, value })
          records.push({ topic, partition, key: null, value: Buffer.from(json) })
        }
      }
    }
    return jobs.log.append(records)
  }
  await send(0, 25)
  return { topic, send }
}

test('inspect advises the flags of a fleet, and with them shows its devices, rates and first rows', async () => {
  const { topic } = await pumpsTopic()
  const [{ advice }] = (await jobs.tsqr('inspect', '--topic', topic, '--window', '10s', '--json')).lines()
  expect(advice.command).toBe(
    `tsqr run --topic ${topic} --time time --window 10s --by device --pivot sensor --value value --rate strokes`,
  )
  const [{ fleet }] = (await jobs.tsqr('inspect', ...advice.command.split(' ').slice(2), '--json')).lines()
  expect(fleet).toMatchObject({
    devices: [
      { key: 'a', samples: 50 },
      { key: 'b', samples: 47 },
    ],
    sensors: [
      { name: 'flow', counter: false, devices: 2, everyMs: 1000, gaps: 1, longestGapMs: 4000 },
      { name: 'strokes', counter: true, devices: 2, everyMs: 1000, gaps: 0 },
    ],
  })
  expect(fleet.firstRows.rows.slice(0, 3).map(({ values }) => values)).toEqual([
    [0, null],
    [Math.sin(1), 1],
    [Math.sin(4), 3],
  ])
})

test('a fleet resumes by its name alone, keeps its settings, and replays to the same bits or without the lost start', async () => {
  const { topic, send } = await pumpsTopic()
  const first = await jobs.run({ topic, ...FLEET, hold: '5s', idle: '1h', once: true, keepOpen: true })
  await send(25, 40)
  await expect(jobs.run({ job: topic, hold: '1s', once: true, keepOpen: true })).rejects.toMatchObject({
    code: 'TSQR_SETTINGS_CHANGED',
    message: expect.stringContaining('--hold: the run has 5s, not 1s'),
  })
  const windows = [...first, ...(await jobs.run({ job: topic, window: '10s', once: true }))]
  const outline = (results) => results.map(({ window, key, rows, r }) => [window.start, key, rows, r]).sort()
  expect(windows.map(({ rows }) => rows)).toEqual(new Array(8).fill(10))
  expect(outline((await jobs.tsqr('replay', '--job', topic, '--json')).lines())).toEqual(outline(windows))

  await jobs.log.trim({ topic, partition: 0 }, 6)
  expect((await jobs.tsqr('replay', '--job', topic)).stderr).toContain('--from a time after 2025-03-18T09:00:03.000Z')
})

test('a mistyped topic or job gets the nearest name, and status lists the jobs', async () => {
  const { topic } = await pumpsTopic()
  const warnings = []
  const run = (options) => runJob({ ...jobs.connection, ...options }, { onWarning: (text) => warnings.push(text) })
  const typo = topic.replace('pumps', 'pumsp')
  await expect(run({ topic: typo, once: true })).rejects.toMatchObject({
    code: 'TSQR_NOT_FOUND',
    retriable: false,
    message: expect.stringContaining(`Did you mean ${topic}?`),
  })
  await run({ topic, once: true })
  await expect(run({ job: jobs.adopt(typo) })).rejects.toMatchObject({
    code: 'TSQR_NOT_FOUND',
    message: expect.stringContaining(`no job ${typo} here. Did you mean ${topic}? The jobs are "`),
  })
  expect((await jobs.log.listTopics()).filter((name) => name.includes(typo))).toEqual([])
  await run({ job: typo, follow: false, rOnly: true })
  expect(warnings).toEqual([
    expect.stringMatching(/2 or more devices.*--once --time time --by device --pivot sensor/),
    expect.stringMatching(new RegExp(`no job ${typo} here.*runs the simulator. Did you mean ${topic}\\?`)),
  ])
  expect((await jobs.tsqr('status', '--json')).lines()[0].jobs).toContainEqual(
    expect.objectContaining({ job: topic, runs: 1, input: topic }),
  )
})
