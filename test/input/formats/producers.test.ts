import fc from 'fast-check'
import { createSampleDecoder } from '../../../src/input/rows'
import { fleetLayout, linesOf, samplesOf } from '../rows/samples'
import { record, SEED, TIMESTAMP } from '../rows/support'
import { collectdList, otlpRequest, prometheusSample } from './producer-records'

const series = (source: string, by: string) => ({
  source,
  format: source === 'telegraf' || source === 'otlp' ? 'producer' : 'json',
  by: [by],
  pivot: ['series'],
  value: 'value',
  time: 'time',
})
const T = 1_797_822_000_000

describe('telegraf', () => {
  const read = (value, by = 'host') => samplesOf(series('telegraf', by), value)

  test.each([`${T / 1000}`, `${T}`, `${T}000`, `${T}000000`])('reads line protocol at the precision of %s', (time) => {
    expect(read(`cpu,host=a,cpu=cpu0 user=1.5,idle=-2e1 ${time}`)).toEqual([
      `a@${T} cpu.user{cpu=cpu0}=1.5`,
      `a@${T} cpu.idle{cpu=cpu0}=-20`,
    ])
  })

  test('reads escapes, integers, strings and comments, and loses only the line that is bad', () => {
    const text = [
      '# note',
      'my\\ disk,host=a,path=C:\\x\\,y\\=z n\\ 1=3i,s="a, \\"b\\"\nc=1",u=4u,ok=t 1\r',
      'cpu,host=a x=oops 1',
      '',
      'net,host=a bytes_recv=5i',
    ].join('\n')
    expect(read(text)).toEqual([
      'a@1000 my disk.n 1{path=C:\\x,y=z}=3',
      'skip 1',
      'a@1000 my disk.u{path=C:\\x,y=z}=4',
      'skip 1',
      'malformed',
      `a@${TIMESTAMP} net.bytes_recv+=5`,
    ])
  })

  test('reads JSON and its batches, and keeps a tag apart from the name that it shares', () => {
    const metric = { fields: { reads: 7 }, name: 'diskio', tags: { name: 'sda', host: 'a' }, timestamp: 2 }
    expect(read(metric)).toEqual(['a@2000 diskio.reads{name=sda}+=7'])
    expect(read({ metrics: [metric, 1] })).toEqual(['a@2000 diskio.reads{name=sda}+=7', 'malformed'])
    expect(read(metric, 'tags.name')).toEqual(['sda@2000 diskio.reads{host=a}+=7'])
    expect(read(metric, 'name')).toEqual(['diskio@2000 diskio.reads{host=a,name=sda}+=7'])
  })

  test.each([
    ['rtt,host=a 0.5=1,+Inf=2,count=2,sum=3', ['0.5+=1', '+Inf+=2', 'count+=2', 'sum+=3']],
    ['rtt,host=a 0.5=1,0.99=2,count=2,sum=3', ['0.5=1', '0.99=2', 'count+=2', 'sum+=3']],
    ['rtt,host=a mean=1,count=2,sum=3', ['mean=1', 'count=2', 'sum=3']],
    ['rtt_total,host=a value=1', ['value+=1']],
    ['rtt_count,host=a gauge=1', ['gauge=1']],
  ])('tells the counters in %s', (line, samples) =>
    expect(read(line).map((text) => text.replace(/.*?\./, ''))).toEqual(samples),
  )

  test('reads a boolean that --columns names', () => {
    const choices = { ...series('telegraf', 'host'), include: ['door.open', 'door.*'] }
    expect(samplesOf(choices, 'door,host=a open=t,locked=f 1')).toEqual(['a@1000 door.open=1', 'skip 1'])
  })

  test('refuses what is past a limit', () => {
    const tags = Array.from({ length: 200 }, (_, index) => `t${index}=1`).join()
    expect(read(`m,host=a,${tags} v=1`)).toEqual(['malformed'])
    expect(read(`${'m'.repeat(2000)},host=a v=1`)).toEqual(['undecodable'])
    expect(read('m,host=a v=1\n'.repeat(400_000))).toEqual(['undecodable'])
    expect(read('m,host=a a=1,b=1,c=1,d=1\n'.repeat(62_501))).toEqual(['undecodable'])
    expect(read('m v="\\"\n'.repeat(50_000))).toEqual(['undecodable'])
  })
})

describe('otlp', () => {
  const point = (rest) => ({ startTimeUnixNano: `${T - 4000}000000`, timeUnixNano: `${T}000000`, ...rest })
  const read = (metric, resource: object = { 'host.name': 'a' }, by = 'resource') =>
    samplesOf(series('otlp', by), otlpRequest(resource, [{ name: 'm', ...metric }]))
  const sum = (aggregationTemporality, isMonotonic) => ({
    sum: { aggregationTemporality, isMonotonic, dataPoints: [point({ asInt: '10' })] },
  })

  test.each([
    [
      { gauge: { dataPoints: [point({ asDouble: 0, attributes: [{ key: 'k', value: { intValue: '2' } }] })] } },
      [`a@${T} m{k=2}=0`],
    ],
    [{ gauge: { dataPoints: [point({ asDouble: 0, flags: 1 })] } }, ['skip 1']],
    [sum(2, true), [`a@${T} m+=10`]],
    [sum(2, false), [`a@${T} m=10`]],
    [sum(1, true), [`a@${T} m~=2.5`]],
    [sum('AGGREGATION_TEMPORALITY_DELTA', true), [`a@${T} m~=2.5`]],
    [
      { histogram: { aggregationTemporality: 2, dataPoints: [point({ count: '3', sum: 6 })] } },
      [`a@${T} m.count+=3`, `a@${T} m.sum+=6`],
    ],
    [{ summary: { dataPoints: [point({})] } }, [`a@${T} m.count+=0`, 'skip 1']],
  ])('%j', (metric, lines) => expect(read(metric)).toEqual(lines))

  test('keeps one name in two scopes apart', () => {
    const scopeMetrics = ['db', 'http'].map((name) => ({ scope: { name }, metrics: [{ name: 'm', ...sum(2, true) }] }))
    expect(samplesOf(series('otlp', 'resource'), { resourceMetrics: [{ scopeMetrics }] })).toEqual([
      `unknown@${T} m{scope=db}+=10`,
      `unknown@${T} m{scope=http}+=10`,
    ])
  })

  test('names a resource by all that tells it from another', () => {
    const resource = { pump: '7', 'service.name': 's', 'service.version': '1', 'os.type': 'linux', 'host.name': 'a' }
    expect(read(sum(2, false), resource)).toEqual([`a/s/7@${T} m=10`])
    expect(read(sum(2, false), resource, 'host.name')).toEqual([`a@${T} m{pump=7,service.name=s}=10`])
  })
})

test('prometheus: a counter is told by its name, and a stale marker is missing', () => {
  const read = (name, value) =>
    samplesOf(
      series('prometheus', 'instance'),
      prometheusSample(name, { instance: 'a:9100', mode: 'idle', cpu: '0' }, T, value),
    )
  expect(read('cpu_total', '2.5')).toEqual([`a:9100@${T} cpu_total{cpu=0,mode=idle}+=2.5`])
  expect(read('load', 'NaN')).toEqual([`a:9100@${T}`])
})

test("prometheus: a query's answer is its samples, and --gauge unmarks a counter", () => {
  const result = [
    {
      metric: { __name__: 'jobs_count', instance: 'a', queue: 'q' },
      values: [
        [1.5, '2'],
        [3, '4'],
      ],
    },
    { metric: { instance: 'b' }, value: [5, '6'] },
  ]
  const layout = fleetLayout(series('prometheus', 'instance'))
  const decoder = createSampleDecoder({ ...layout, sampling: { ...layout.sampling, gauge: ['jobs_count'] } }, null)
  expect(linesOf(decoder, record(JSON.stringify({ data: { resultType: 'matrix', result } })))).toEqual([
    'a@1500 jobs_count{queue=q}=2',
    'a@3000 jobs_count{queue=q}=4',
    'b@5000 value=6',
  ])
})

test("metricbeat: an event's own numbers are its samples, named for what they measure", () => {
  const read = (name, fields, rest = {}) => {
    const about = {
      event: { dataset: `system.${name}`, duration: 7 },
      metricset: { name, period: 10_000 },
      host: { name: 'a' },
    }
    const event = { '@timestamp': new Date(T).toISOString(), ...about, system: { [name]: fields }, ...rest }
    return samplesOf(series('metricbeat', 'host'), event)
      .filter((line) => line !== 'skip 1')
      .map((line) => line.replace(`a@${T} system.`, ''))
  }
  expect(read('network', { name: 'eth0', in: { bytes: 5 } })).toEqual(['network.in.bytes{name=eth0}+=5'])
  expect(read('core', { id: 0, user: { pct: 0.5, ticks: 9 } })).toEqual([
    'core.user.pct{id=0}=0.5',
    'core.user.ticks{id=0}+=9',
  ])
  expect(read('filesystem', { mount_point: '/', type: 'ext4', free: 1 })).toEqual(['filesystem.free{mount_point=/}=1'])
  expect(
    read('process', { pgid: 3, state: 'running', fd: { open: 4 } }, { process: { name: 'sshd', pid: 3 } }),
  ).toEqual(['process.fd.open{process.name=sshd,process.pid=3}=4'])
})

test("collectd: a series has collectd's own name", () => {
  const list = { ...collectdList('a', 'interface', 'if_octets', T + 744, [1.5, null]), plugin_instance: 'eth0' }
  expect(samplesOf(series('collectd', 'host'), [list])).toEqual([
    `a@${T + 744} interface-eth0.if_octets.rx=1.5`,
    `a@${T + 744}`,
  ])
})

describe('connect and debezium', () => {
  const fields = [
    { field: 'at', type: 'int64', name: 'io.debezium.time.MicroTimestamp' },
    { field: 'day', type: 'int32', name: 'org.apache.kafka.connect.data.Date' },
    { field: 'vib', type: 'bytes', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '4' } },
    { field: 'cost', type: 'struct', name: 'io.debezium.data.VariableScaleDecimal' },
  ]
  const row = { id: 7, at: T * 1000 + 999, day: 20_000, vib: 'TiA=', cost: { scale: 1, value: '/w==' } }
  const struct = { type: 'struct', fields }
  const read = (source, value) => samplesOf({ source, by: ['id'], time: 'at' }, value)

  test('give the row, with its decimals as numbers and no time among its columns', () => {
    const change = {
      schema: { type: 'struct', fields: [{ field: 'after', ...struct }] },
      payload: { op: 'u', before: null, after: row, ts_ms: 1 },
    }
    expect(read('connect', { schema: struct, payload: row })).toEqual([`7@${T} vib=2 cost=-0.1`])
    expect(read('debezium', change)).toEqual([`7@${T} vib=2 cost=-0.1`])
  })

  test('skip a delete and its tombstone', () => {
    expect([{ op: 'd', before: row, after: null }, null].flatMap((value) => read('debezium', value))).toEqual([
      'skip 1',
      'skip 1',
    ])
    expect(read('debezium', row)).toEqual(['undecodable'])
  })
})

describe('no record makes a decoder throw, or give a sample that is not finite', () => {
  const histogram = {
    name: 'm',
    histogram: {
      aggregationTemporality: 1,
      dataPoints: [
        {
          startTimeUnixNano: '1',
          timeUnixNano: '2000000',
          count: 1,
          attributes: [{ key: 'k', value: { arrayValue: { values: [{ stringValue: 'v' }] } } }],
        },
      ],
    },
  }
  const decimal = { field: 'a', name: 'org.apache.kafka.connect.data.Decimal', parameters: { scale: '1' } }
  const wrapped = {
    schema: { type: 'struct', fields: [decimal, { field: 't', name: 'org.apache.kafka.connect.data.Time' }] },
    payload: { a: 'AQ==', t: 1, op: 'c', after: { b: 1 } },
  }
  const hostile = fc.constantFrom(null, [], {}, [null], '', 'x', -1, 1e308, true, { toString: 1, valueOf: 1 }, [
    { toString: 1 },
  ])
  /** The value with some of its parts replaced. */
  const mutated = (value): fc.Arbitrary<unknown> => {
    const kept = Array.isArray(value)
      ? fc.tuple(...value.map(mutated))
      : typeof value === 'object'
        ? fc.record(Object.fromEntries(Object.entries(value).map(([key, part]) => [key, mutated(part)])))
        : fc.constant(value)
    return fc.oneof({ arbitrary: kept, weight: 12 }, { arbitrary: hostile, weight: 1 })
  }
  const json = (value) => mutated(value).map((found) => JSON.stringify(found))
  const lines = fc
    .array(fc.constantFrom('cpu', ',host=a', ' ', 'v=1', ',', '=', '"', '\\', '\n', 'i', '1e999', '__proto__', '#'))
    .map((parts) => parts.join(''))

  test.each([
    [
      'telegraf',
      series('telegraf', 'host'),
      fc.oneof(lines, json({ name: 'm', tags: { host: 'a' }, fields: { v: 1 }, timestamp: 1 })),
    ],
    [
      'otlp',
      series('otlp', 'resource'),
      fc.oneof(
        json(otlpRequest({ 'host.name': 'a' }, [histogram])),
        fc.uint8Array().map((bytes) => Buffer.from([10, bytes.length, ...bytes])),
      ),
    ],
    ['prometheus', series('prometheus', 'instance'), json(prometheusSample('m', { instance: 'a' }, T, '1'))],
    ['collectd', series('collectd', 'host'), json([collectdList('a', 'p', 't', T, [1, 2])])],
    [
      'metricbeat',
      series('metricbeat', 'host'),
      json({
        '@timestamp': 1,
        host: { name: 'a' },
        event: { module: 'm' },
        metricset: { name: 's' },
        m: { s: { id: 1, v: 2 } },
      }),
    ],
    [
      'prometheus queries',
      series('prometheus', 'instance'),
      json({ data: { resultType: 'matrix', result: [{ metric: { instance: 'a' }, values: [[1, '2']] }] } }),
    ],
    ['connect', { source: 'connect' }, json(wrapped)],
    ['debezium', { source: 'debezium' }, json(wrapped)],
  ])('%s', (_, choices, values: fc.Arbitrary<string | Buffer>) => {
    const decoder = createSampleDecoder(fleetLayout(choices), null)
    const check = (value) =>
      expect(linesOf(decoder, record(value)).join('\n')).not.toMatch(/(@NaN|=NaN|Infinity)( |$)/m)
    fc.assert(fc.property(values, check), { seed: SEED, numRuns: Number(process.env.FUZZ_RUNS ?? 1000) })
  })
})
