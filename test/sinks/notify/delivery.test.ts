import { runJob } from '../../../src'
import { LocalLog } from '../../../src/drivers/in-process/local-log'
import { Run } from '../../../src/runs/run'
import { incidentFormat } from '../../../src/serde/records/detection'
import { notify, prepareReceivers } from '../../../src/sinks/notify/notifier'
import { systemClock } from '../../../src/support/clock'
import { silentLogger } from '../../../src/support/logger'
import { until } from '../../helpers/cli'
import { jsonLinesOf, offsetIn, pumpRecords } from '../../helpers/faulty-pump'
import { scratch } from '../../helpers/scratch'
import { webhooks } from './support'

const webhook = webhooks()
const { file } = scratch()
const incident = (key, status = 'open') => ({
  ...{ id: `id-${key}`, key, kind: 'silent', status, start: 0, end: status === 'open' ? null : 5000 },
  ...{ firstRow: 1, rows: 0, peak: 0, sensors: [], observed: [], expected: [] },
})

/** A run's incidents topic and its receivers, on a clock that skips every wait. */
async function setUp(options) {
  const log = new LocalLog(systemClock)
  const settings = { baseline: null, fleet: { shards: 1, learn: {} } }
  const run = new Run({
    format: 3,
    job: 'pumps',
    run: 1,
    origin: 'topic',
    replayOf: null,
    input: 'in',
    settings,
    schemaIds: {},
    retentionMs: {},
  })
  await log.ensureTopics(run.topicSpecs(1))
  const clock = {
    now: 1e12,
    nowMs: () => clock.now,
    after(_, call) {
      const timer = setTimeout(call, 1)
      return () => clearTimeout(timer)
    },
  }
  const warnings = []
  const context = { run, log, clock, logger: { ...silentLogger, warn: (text) => warnings.push(text) } }
  const [receiver] = await prepareReceivers(context, options)
  const at = run.at({ channel: 'incidents', partition: 0 })
  return {
    ...{ clock, warnings },
    publish: (...all) => log.append(all.map((one) => ({ ...at, key: null, value: incidentFormat.encode(one) }))),
    drain: () => notify(receiver, context, { done: AbortSignal.abort(), stop: new AbortController().signal }),
    follow(stop) {
      return notify(receiver, context, { done: stop, stop })
    },
  }
}

test('an event on 2,500 devices is three posts, and smaller ones for a receiver that refuses their size', async () => {
  const all = Array.from({ length: 2500 }, (_, i) => incident(`<!channel>${i}`))
  const [roomy, narrow] = [await webhook(), await webhook(({ body }) => (body.incidents.length > 500 ? 413 : 200))]
  for (const { url, incidents } of [roomy, narrow]) {
    const { publish, drain } = await setUp({ notify: [url] })
    await publish(...all)
    await drain()
    expect(incidents().map(({ id }) => id)).toEqual(all.map(({ id }) => id))
  }
  expect([roomy.attempts.length, narrow.accepted.length]).toEqual([3, 5])
  expect(roomy.accepted[0].body.text).toBe(
    '[pumps] 1000 opened on 1000 devices, among them &lt;!channel>0: silent since 1970-01-01T00:00:00.000Z',
  )
})

test('what a receiver has not accepted is sent by the next process, and no secret is said', async () => {
  let status = 200
  const { url, attempts, incidents } = await webhook(() => status)
  const { publish, drain, warnings } = await setUp({
    notify: [`${url.replace('//', '//user:p%40ss%@')}/hook?token=secret`],
  })
  await publish(incident('a'))
  await drain()
  status = 302
  // An open incident is published again at the end of each bounded run.
  await publish(incident('a'), incident('b'), incident('a', 'recovered'))
  await drain()
  expect(warnings).toEqual([
    '--notify: a post failed (it answered 302). Incidents wait and are tried again. Check the URL.',
    '--notify: some incidents were not delivered (it answered 302). tsqr incidents lists them.',
  ])
  status = 200
  await drain()
  await drain()
  expect(incidents().map(({ key, status }) => `${key} ${status}`)).toEqual(['a open', 'b open', 'a recovered'])
  expect(new Set(attempts.map(({ url, headers }) => `${url} ${atob(headers.authorization.slice(6))}`))).toEqual(
    new Set(['/hook?token=secret user:p@ss%']),
  )
})

test('an open alert is repeated before it would time out, after a restart too', async () => {
  const { url, accepted } = await webhook()
  const { publish, drain, follow, clock } = await setUp({ alertmanager: [`${url}/prefix/`] })
  await publish(incident('a'), incident('b'), incident('b', 'recovered'))
  await drain()
  const stop = new AbortController()
  const following = follow(stop.signal)
  await until(() => accepted.length === 2)
  clock.now += 60_000
  await until(() => accepted.length === 3)
  stop.abort()
  await following
  const lives = accepted.map(({ body }) =>
    body.map(({ labels, endsAt }) => `${labels.device} ${Date.parse(endsAt) - 1e12}`),
  )
  expect(lives).toEqual([['a 240000', 'b 240000', 'b 0'], ['a 240000'], ['a 300000']])
  expect(accepted[0].url).toBe('/prefix/api/v2/alerts')
})

test("a file's incidents are sent only when asked for, and a run that finds none is refused", async () => {
  const { url, incidents } = await webhook()
  const input = file('pump.jsonl', jsonLinesOf(pumpRecords({ rows: 300, faults: [offsetIn('pump-1', 250)] })))
  const options = { input, time: 'time', by: ['device'], inProcess: true, notify: [url] }
  const warnings = []
  await runJob({ ...options, learn: 200 }, { onWarning: (text) => warnings.push(text) })
  expect([incidents(), warnings]).toEqual([[], [expect.stringContaining('--notify-history')]])
  await runJob({ ...options, learn: 200, notifyHistory: true })
  expect(incidents()).toMatchObject([{ key: 'pump-1', status: 'open', text: expect.stringContaining('bearing_temp') }])
  await expect(runJob(options)).rejects.toThrow(/--learn/)
})
