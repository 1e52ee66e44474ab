import { once } from 'node:events'
import { createServer } from 'node:http'
import { json } from 'node:stream/consumers'
import { LocalLog } from '../../../src/drivers/in-process/local-log'
import { Run } from '../../../src/runs/run'
import { incidentFormat } from '../../../src/serde/records/detection'
import { orderFormat } from '../../../src/serde/records/orders'
import { notify, prepareReceivers } from '../../../src/sinks/notify/notifier'
import { systemClock } from '../../../src/support/clock'
import { silentLogger } from '../../../src/support/logger'

/** Makes webhooks on loopback that last as long as the test. Call it at the top level. */
export function webhooks() {
  const servers = []
  afterEach(() => servers.splice(0).forEach((server) => server.close().closeAllConnections()))
  /** `answer` gives each post's status, or that and headers, or null to leave it hanging. */
  return async (answer = () => 200) => {
    const [attempts, accepted] = [[], []]
    const server = createServer(async (request, response) => {
      const post = { url: request.url, headers: request.headers, body: await json(request) }
      const [status, headers] = [answer(post, attempts.push(post))].flat()
      if (status === 200) accepted.push(post)
      if (status !== null) response.writeHead(status, { location: '/elsewhere', ...headers }).end()
    })
    servers.push(server)
    await once(server.listen(0, '127.0.0.1'), 'listening')
    const incidents = () => accepted.flatMap(({ body }) => body.incidents)
    return { url: `http://127.0.0.1:${server.address().port}`, attempts, accepted, incidents }
  }
}

export const incident = (key, status = 'open') => ({
  ...{ id: `id-${key}`, key, kind: 'silent', status, start: 0, end: status === 'open' ? null : 5000 },
  ...{ firstRow: 1, rows: 0, peak: 0, sensors: [], observed: [], expected: [] },
})

/** A run's incidents topic and its receivers, on a clock that skips every wait. */
export async function setUp(options) {
  const log = new LocalLog(systemClock)
  const settings = { algo: 'direct', windowMs: null, hopMs: null, baseline: null, fleet: { shards: 1, learn: {} } }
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
    wallMs: () => clock.now,
    waits: [],
    after(ms, call) {
      clock.waits.push(ms)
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
    order: (action, key, forMs) => {
      const order = { action, key, argument: '', givenMs: clock.now, untilMs: forMs ? clock.now + forMs : null }
      return log.append([
        { ...run.at({ channel: 'orders', partition: 0 }), key: null, value: orderFormat.encode(order) },
      ])
    },
    drain: () => notify(receiver, context, { done: AbortSignal.abort(), stop: new AbortController().signal }),
    follow(stop) {
      return notify(receiver, context, { done: stop, stop })
    },
  }
}
