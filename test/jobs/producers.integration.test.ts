// Each command of the table in docs/topics.md, on a topic of that producer's records.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { Kafka, logLevel, Partitioners } from 'kafkajs'
import { kafkaJobs } from '../helpers/jobs'
import { scratch } from '../helpers/scratch'
import { collectdList, otlpRequest, prometheusSample } from '../input/formats/producer-records'
import { double } from '../input/rows/support'

const jobs = kafkaJobs()
const { file } = scratch()
const MANUAL = readFileSync(join(__dirname, '../../docs/topics.md'), 'utf8')
const START_MS = Date.parse('2026-03-18T09:00:00Z')
const PROTO = file(
  'pump.proto',
  'syntax = "proto3"; message Pump { string pump = 1; double flow = 2; double temp = 3; }',
)

type Reading = { host: string; timeMs: number; flow: number; temp: number }
const sensors = ({ flow, temp }: Reading) => Object.entries({ flow, temp })
const row = ({ host, timeMs, flow, temp }: Reading) => ({ pump: host, at: timeMs, flow, temp })
const wrapped = (payload) => ({ schema: { type: 'struct', fields: [] }, payload })

/** For each row of the table: a reading's records as [value, key], and the columns that must come of them. */
const PRODUCERS: [string, (reading: Reading) => [unknown, string?][], string[]][] = [
  [
    'Telegraf',
    (r) => [[`pump,host=${r.host} flow=${r.flow},temp=${r.temp} ${r.timeMs}000000`]],
    ['pump.flow', 'pump.temp'],
  ],
  [
    'OpenTelemetry',
    (r) => [
      [
        otlpRequest(
          { 'host.name': r.host },
          sensors(r).map(([name, asDouble]) => ({
            name,
            gauge: { dataPoints: [{ timeUnixNano: `${r.timeMs}000000`, asDouble }] },
          })),
        ),
      ],
    ],
    ['flow', 'temp'],
  ],
  [
    'Prometheus',
    (r) => sensors(r).map(([name, value]) => [prometheusSample(name, { instance: r.host }, r.timeMs, value)]),
    ['flow', 'temp'],
  ],
  [
    'collectd',
    (r) => sensors(r).map(([name, value], at) => [[collectdList(r.host, 'pump', name, r.timeMs + 3 * at, [value])]]),
    ['pump.flow', 'pump.temp'],
  ],
  ['Kafka Connect', (r) => [[wrapped(row(r))]], ['flow', 'temp']],
  ['Debezium', (r) => [[wrapped({ before: null, after: row(r), op: 'c', ts_ms: 1 })]], ['flow', 'temp']],
  [
    'An MQTT bridge',
    (r) => sensors(r).map(([name, value]) => [String(value), `plant/${r.host}/${name}`]),
    ['flow', 'temp'],
  ],
  [
    'Kepware',
    (r) => [
      [
        {
          timestamp: r.timeMs,
          values: [
            ...sensors(r).map(([id, v]) => ({ id, v, q: true, t: r.timeMs })),
            { id: 'flow', v: 0, q: false, t: r.timeMs + 1 },
          ],
        },
        r.host,
      ],
    ],
    ['flow', 'temp'],
  ],
  [
    'ThingsBoard',
    (r) => [[[{ ts: r.timeMs, values: { flow: r.flow, temp: r.temp } }], r.host]],
    ['values.flow', 'values.temp'],
  ],
  [
    'SenML',
    (r) => [
      [
        [
          { bn: r.host, bt: r.timeMs / 1000, n: 'flow', v: r.flow },
          { n: 'temp', v: r.temp },
        ],
      ],
    ],
    ['flow', 'temp'],
  ],
  [
    'Protobuf',
    (r) => [
      [
        Buffer.concat([
          Buffer.of(10, 1),
          Buffer.from(r.host),
          Buffer.of(17),
          double(r.flow),
          Buffer.of(25),
          double(r.temp),
        ]),
      ],
    ],
    ['flow', 'temp'],
  ],
]

function commandOf(producer: string): string[] {
  const section = MANUAL.slice(0, MANUAL.indexOf('## Known producers'))
  const line = section.split('\n').find((text) => text.includes(producer))
  const flags = `${/tsqr run --topic T (--window.*)/.exec(section)[1]} ${/\| `(--.*?)`/.exec(line)?.[1] ?? ''}`
  return flags.trim().replace('pump.proto', PROTO).split(' ')
}

test.each(PRODUCERS)('%s gives a matrix for each host, and loses no row', async (producer, recordsOf, columns) => {
  const topic = jobs.name('producer')
  await jobs.log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  const kafka = new Kafka({ brokers: jobs.connection.brokers, logLevel: logLevel.NOTHING })
  const writer = kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner })
  const messages = Array.from({ length: 12 }, (_, tick) => tick).flatMap((tick) =>
    ['a', 'b'].flatMap((host, place) => {
      const timeMs = START_MS + 10_000 * tick
      return recordsOf({ host, timeMs, flow: tick + 100 * place, temp: tick * tick }).map(([value, key], at) => ({
        key,
        value: typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value),
        partition: (tick + at) % 2,
        // Only the records that hold no time of their own get a useful timestamp.
        timestamp: /MQTT|Protobuf/.test(producer) ? String(timeMs) : undefined,
      }))
    }),
  )
  await writer.connect()
  await writer.send({ topic, messages }).finally(() => writer.disconnect())

  const flags = commandOf(producer)
  const options = Object.fromEntries(
    flags.flatMap((flag, at) => (flag.startsWith('--') ? [[flag.slice(2), flags[at + 1]]] : [])),
  )
  const windows = await jobs.run({ ...options, topic, once: true, partitions: 1 })
  const found = windows.map(({ key, rows, rejected, columns, columnMeans }) => ({
    key,
    rows,
    rejected,
    columns,
    flow: columnMeans[0],
  }))
  const expected = [2.5, 102.5, 8.5, 108.5].map((flow) => ({
    key: flow < 100 ? 'a' : 'b',
    rows: 6,
    rejected: 0,
    columns,
    flow: expect.closeTo(flow, 10),
  }))
  expect(found).toEqual(expected)
})
