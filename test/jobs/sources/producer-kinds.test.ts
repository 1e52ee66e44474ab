// What a sample of a producer's records decides for a new run.
import { recogniseSource } from '../../../src/jobs/sources/recognition'
import { otlpRequest, prometheusSample } from '../../input/formats/producer-records'

const T = 1_797_822_000_000
const ROUNDS = [...Array(12).keys()]

function recognise(values, given = {}) {
  const records = values.map((value, offset) => ({
    offset,
    timeMs: T,
    key: null,
    value: Buffer.from(JSON.stringify(value)),
  }))
  return recogniseSource([records], given, { origin: 'file', baseline: null, registry: null })
}

test('a name that ends as a counter does is a gauge where the sample shows that', async () => {
  const series = {
    sessions_count: (i) => 50 + (i % 3),
    workers_count: () => 8,
    queued_total: (i) => 9 - (i % 4),
    messages_count: (i) => i * i,
    restarted_total: (i) => (i % 7) * 10,
    latency_count: () => 3,
    latency_sum: () => 1.5,
  }
  const samples = ROUNDS.flatMap((i) =>
    Object.entries(series).map(([name, at]) =>
      prometheusSample(name, { instance: 'a', job: 'j' }, T + 15_000 * i, `${at(i)}`),
    ),
  )
  expect((await recognise(samples)).choices.gauge).toEqual(['sessions_count', 'workers_count', 'queued_total'])
  expect((await recognise(samples, { gauge: ['x'] })).choices.gauge).toEqual(['x'])
})

describe('OpenTelemetry', () => {
  const request = (resource, i, startMs, scope = 'app') => {
    const point = { startTimeUnixNano: `${startMs}000000`, timeUnixNano: `${T + 10_000 * i}000000`, asInt: `${i}` }
    const made = otlpRequest(resource, [
      { name: 'calls', sum: { aggregationTemporality: 2, isMonotonic: true, dataPoints: [point] } },
    ])
    Object.assign(made.resourceMetrics[0].scopeMetrics[0], { scope: { name: scope } })
    return made
  }

  test('a name in two scopes is noticed although each has records of its own', async () => {
    const two = (hostOf) => ROUNDS.map((i) => request({ 'host.name': hostOf(i) }, i, 1, i % 2 ? 'db' : 'http'))
    expect((await recognise(two(() => 'a'))).choices.scoped).toEqual(['calls'])
    expect((await recognise(two((i) => `h${i % 2}`))).choices.scoped).toBeUndefined()
  })

  test('one sender without a name is warned of, even as it restarts, and two are refused', async () => {
    const { warnings } = await recognise(ROUNDS.map((i) => request({}, i, i < 6 ? 1 : 2)))
    expect(warnings).toEqual([expect.stringContaining('resourcedetection')])
    await expect(recognise(ROUNDS.map((i) => request({}, i, 1 + (i % 2))))).rejects.toThrow(
      /Several senders.*resourcedetection/,
    )
  })
})

test('Metricbeat is recognised, with a device for each host', async () => {
  const event = (i) => ({
    '@timestamp': new Date(T + 10_000 * i).toISOString(),
    host: { name: 'a' },
    event: { dataset: 'system.load' },
    metricset: { name: 'load', period: 10_000 },
    system: { load: { 1: i % 3 } },
  })
  expect((await recognise(ROUNDS.map(event))).choices).toMatchObject({ source: 'metricbeat', by: ['host'] })
})
