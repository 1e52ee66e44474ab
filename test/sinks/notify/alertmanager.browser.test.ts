// This needs prometheus-alertmanager on the PATH, so it runs with the browser's tests and not in npm test.
import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { runJob } from '../../../src'
import { until } from '../../helpers/cli'
import { jsonLinesOf, offsetIn, pumpRecords } from '../../helpers/faulty-pump'
import { scratch } from '../../helpers/scratch'
import { incident, setUp, webhooks } from './support'

const webhook = webhooks()
const { path, file } = scratch()

async function startAlertmanager(receiverUrl) {
  const config = {
    route: { receiver: 'hook', group_by: ['device'], group_wait: '1s', group_interval: '1s' },
    receivers: [{ name: 'hook', webhook_configs: [{ url: receiverUrl }] }],
  }
  const child = spawn('prometheus-alertmanager', [
    `--config.file=${file('alertmanager.yml', JSON.stringify(config))}`,
    `--storage.path=${path()}`,
    '--web.listen-address=127.0.0.1:0',
    '--cluster.listen-address=',
  ])
  let said = ''
  child.stderr.on('data', (text) => (said += text))
  await once(child, 'spawn')
  const address = () => /Listening on.*address=(\S+)/.exec(said)?.[1]
  await until(() => address() || child.exitCode !== null)
  if (!address()) throw new Error(said)
  return { url: `http://${address()}`, stop: () => (child.kill(), once(child, 'close')) }
}

test('an incident fires in a real Alertmanager, though it was over by the time of the post', async () => {
  const hook = await webhook()
  const alertmanager = await startAlertmanager(hook.url)
  try {
    const input = file('pump.jsonl', jsonLinesOf(pumpRecords({ rows: 400, faults: [offsetIn('pump-1', 230, 280)] })))
    const detection = { learn: 200, alertmanager: [alertmanager.url], notifyHistory: true }
    await runJob({ input, job: 'pumps', time: 'time', by: ['device'], inProcess: true, ...detection })
    await until(() => hook.accepted.length > 0)
    const labels = { alertname: 'TsqrIncident', tsqr_job: 'pumps', device: 'pump-1', kind: 'fault' }
    const annotations = { summary: expect.stringMatching(/^pump-1: fault in bearing_temp \(read/) }
    const { alerts } = hook.accepted[0].body
    expect(alerts).toMatchObject([{ status: 'firing', labels, annotations, startsAt: '2024-01-01T00:03:50Z' }])
  } finally {
    await alertmanager.stop()
  }
})

test('its alert is resolved when it closes', async () => {
  const hook = await webhook()
  const alertmanager = await startAlertmanager(hook.url)
  try {
    const { publish, drain, clock } = await setUp({ alertmanager: [alertmanager.url] })
    clock.nowMs = clock.wallMs = Date.now
    for (const [posts, status] of ['open', 'recovered'].entries()) {
      await publish(incident('a', status))
      await drain()
      await until(() => hook.accepted.length > posts)
    }
    const [[fired], [resolved]] = hook.accepted.map(({ body }) => body.alerts)
    expect([fired.status, resolved.status, resolved.fingerprint]).toEqual(['firing', 'resolved', fired.fingerprint])
  } finally {
    await alertmanager.stop()
  }
})
