import { execFileSync } from 'node:child_process'
import { mkdirSync } from 'node:fs'
import { join } from 'node:path'
import { runJob } from '../../../src'
import { protoOf } from '../../../src/config/layout'
import { readProtoFiles } from '../../../src/config/user-files'
import { kafkaJava } from '../../../src/drivers/embedded/kafka'
import { createSampleDecoder } from '../../../src/input/rows'
import { recogniseProducer } from '../../../src/input/rows/sample'
import { pythonWith } from '../../helpers/python'
import { scratch } from '../../helpers/scratch'
import { fleetLayout, linesOf, samplesOf } from '../rows/samples'
import { record } from '../rows/support'

const PACKAGES = [
  'confluent-kafka[protobuf,schemaregistry]',
  'grpcio-tools',
  'influxdb-client',
  'opentelemetry-sdk',
  'opentelemetry-exporter-otlp-proto-common',
]
const { path, file } = scratch()
const folder = path()
let encoded: { records: Record<string, string>; schemas: Record<string, string> }

beforeAll(() => {
  mkdirSync(folder)
  encoded = JSON.parse(
    execFileSync(pythonWith(PACKAGES), [join(__dirname, 'encoders.py'), folder], { encoding: 'utf8' }),
  )
}, 600_000)

const bytesOf = (name: string) => Buffer.from(encoded.records[name], 'hex')

async function seriesIn(name: string, by: string) {
  const source = (await recogniseProducer([record(bytesOf(name))], null))?.name
  return samplesOf(
    { source, format: 'producer', by: [by], pivot: ['series'], value: 'value', time: 'time' },
    bytesOf(name),
  )
}

test("InfluxDB's client", async () => {
  const at = `web 1@${Date.parse('2026-03-18T09:00:00Z')}`
  expect(await seriesIn('influx', 'host')).toEqual([
    'skip 1',
    'skip 1',
    `${at} my disk.share{path=a,b=c}=1.5e-7`,
    `${at} my disk.used, all{path=a,b=c}=3`,
  ])
})

describe("OpenTelemetry's SDK", () => {
  test('with cumulative sums, in Protobuf and JSON', async () => {
    const lines = await seriesIn('otlp', 'resource')
    expect(lines.map((line) => line.replace(/^web-1@\d{13} /, ''))).toEqual([
      'flow{line=2}=0',
      'strokes+=12',
      'level=-3',
      'wait.count+=1',
      'wait.sum+=4.5',
      'size.count+=1',
      'size.sum+=8',
    ])
    expect(await seriesIn('otlpJson', 'resource')).toEqual(lines)
  })

  test('with deltas', async () => {
    const lines = await seriesIn('otlpDelta', 'resource')
    const { metrics } = JSON.parse(bytesOf('otlpDeltaJson').toString()).resourceMetrics[0].scopeMetrics[0]
    const [{ startTimeUnixNano, timeUnixNano }] = metrics[1].sum.dataPoints
    expect(lines[1]).toContain(` strokes~=${12 / (Number(BigInt(timeUnixNano) - BigInt(startTimeUnixNano)) / 1e9)}`)
    expect(await seriesIn('otlpDeltaJson', 'resource')).toEqual(lines)
  })

  test.each([
    ['one after another', () => []],
    ['each after its length, as the Collector writes them', ({ length }) => [0, 0, length >> 8, length & 255]],
  ])('in a file of requests, %s', async (_, prefixOf) => {
    const input = file(
      'metrics.bin',
      Buffer.concat([bytesOf('otlp'), bytesOf('otlp')].flatMap((bytes) => [Buffer.from(prefixOf(bytes)), bytes])),
    )
    const windows = []
    await runJob(
      { input, inProcess: true, source: 'otlp', columns: ['flow*', 'level'] },
      { onWindow: (window) => void windows.push(window) },
    )
    expect(windows).toMatchObject([{ key: 'web-1', columns: ['flow{line=2}', 'level'], columnMeans: [0, -3] }])
  })
})

describe('Protobuf', () => {
  const FLAGS = { by: ['id'], time: 'at' }
  const LINE = '-1152921504606846976@2000 flow=0 motor.amps=2.5 axes.0=-1 level=0 tilt=-4 more.a=1'

  test("from protoc's code", async () => {
    const proto = protoOf({ ...(await readProtoFiles(join(folder, 'pump.proto'))), message: 'Pump' })
    expect(samplesOf({ ...FLAGS, format: 'protobuf', proto }, bytesOf('protoc'))).toEqual([LINE])
  })

  test('in a file, each message after its length', async () => {
    const delimited = Buffer.concat([Buffer.of(bytesOf('protoc').length), bytesOf('protoc')])
    const input = file('pumps.bin', Buffer.concat([delimited, delimited, delimited]))
    const windows = []
    await runJob(
      { input, inProcess: true, proto: join(folder, 'pump.proto'), message: 'Pump', columns: ['tilt'] },
      { onWindow: (window) => void windows.push(window) },
    )
    expect(windows).toMatchObject([{ rows: 3, columnMeans: [-4] }])
  })

  test("from Confluent's serializer, by the schemas that it registers", async () => {
    const { 'pumps-value': text, 'motor.proto': motor } = encoded.schemas
    const registry = { schemaById: async () => ({ type: 'PROTOBUF', text, references: [motor] }) }
    const decoder = createSampleDecoder(fleetLayout({ ...FLAGS, format: 'registry' }), registry)
    await decoder.prepare([record(bytesOf('confluent'))])
    expect(linesOf(decoder, record(bytesOf('confluent')))).toEqual([LINE])
  })
})

test("Kafka Connect's JsonConverter", async () => {
  const { java, args } = await kafkaJava()
  const output = execFileSync(java, [...args.slice(-2), join(__dirname, 'ConnectRecord.java')], {
    encoding: 'utf8',
    stdio: 'pipe',
  })
  const values = output.trim().split('\n')
  expect(
    (
      await recogniseProducer(
        values.map((value) => record(value)),
        null,
      )
    )?.name,
  ).toBe('connect')
  const line = `9007199254740993@5000 vib=-2.0625 costs.oil=${Number('12345678901234567890.5')}`
  expect(values.flatMap((value) => samplesOf({ source: 'connect', by: ['pump'], time: 'at' }, value))).toEqual([
    line,
    line,
  ])
})
