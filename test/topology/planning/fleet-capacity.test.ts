import { parseOptions } from '../../../src/config/options'
import { executeJob } from '../../../src/jobs/run-job'
import { silentLogger } from '../../../src/support/logger'
import { fleetTrafficOf } from '../../../src/topology/planning/capacity'

test("the model of a fleet's traffic is within a tenth of what the simulated fleet commits", async () => {
  const written = {}
  const onCheckpoint = (_task, _checkpoint, records) => {
    for (const { topic, value } of records)
      written[topic.split('.').at(-1)] = (written[topic.split('.').at(-1)] ?? 0) + value.length
  }
  const { rows, windows } = await executeJob(
    'run',
    parseOptions({ inProcess: true, devices: 4, healthy: true, verify: false }),
    {
      logger: silentLogger,
      signal: new AbortController().signal,
      onWindow() {},
      around: (session, work) => (session.observers.push({ onCheckpoint }), work()),
    },
  )
  const stream: any = { rowsPerSecond: rows, windowMs: 1000, columns: 12, rOnly: false, blockRows: 10_000 }
  const model = fleetTrafficOf(stream, { devices: windows, recordSamples: 1 }).topics
  for (const channel of ['by-device', 'q', 'results'])
    expect([channel, Math.abs(written[channel] / model[channel] - 1) < 0.1]).toEqual([channel, true])
})
