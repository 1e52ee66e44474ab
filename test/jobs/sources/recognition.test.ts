import { gzipSync } from 'node:zlib'
import { recogniseSource } from '../../../src/jobs/sources/recognition'
import { discoverColumns } from '../../../src/input/rows'
import { collectdList, prometheusSample } from '../../input/formats/producer-records'
import { record } from '../../input/rows/support'

const T = 1_797_822_000_000
const SERIES = { by: ['host'], pivot: ['series'], value: 'value', time: ['time'] }

const recognise = (values: unknown[], given = {}, context = {}) => {
  const records = values.map((value) => record(typeof value === 'string' ? value : JSON.stringify(value)))
  return recogniseSource([records], given, { origin: 'topic', baseline: null, registry: null, ...context })
}
const ticks = <Value>(count: number, stepMs: number, make: (timeMs: number, tick: number) => Value[]) =>
  Array.from({ length: count }, (_, tick) => make(T + tick * stepMs, tick)).flat()
const telegrafJson = ticks(20, 5000, (timeMs) => [
  { name: 'cpu', tags: { host: 'a' }, fields: { user: 1 }, timestamp: timeMs / 1000 },
])

test('sets the fields and the grace, and leaves the rows to each device', async () => {
  const { choices, notes } = await recognise(telegrafJson)
  expect(choices).toEqual({ source: 'telegraf', ...SERIES, grace: 15_000 })
  expect(notes[0]).toMatch(/Telegraf.*--source telegraf --by host .*--grace 15s/)
})

test('names the series that rise as counters do, unless they are rates already', async () => {
  const lines = ticks(20, 10_000, (timeMs, tick) => [
    `redis,host=a hits=${tick * tick}i,clients=${tick % 3}i ${timeMs}`,
    `net,host=a bytes_sent=${tick * tick}i ${timeMs}`,
  ])
  expect((await recognise(lines)).notes.slice(1)).toEqual([expect.stringMatching(/rise: "redis.hits"\. .*--rate/)])
  expect((await recognise(lines, { rate: ['redis.h*'] })).notes).toHaveLength(1)
})

test("tells collectd's raw counters from its rates", async () => {
  const rateOf = async (value) =>
    (
      await recognise(
        ticks(9, 10_000, (timeMs, tick) => [[collectdList('a', 'interface', 'if_octets', timeMs, [value(tick), 0])]]),
      )
    ).choices.rate
  expect(await rateOf((tick) => 1000 * tick)).toContain('*.if_octets.*')
  expect(await rateOf((tick) => 10.5 * tick)).toBeUndefined()
})

test('waits as long as the sample shows records to be late', async () => {
  const late = ticks(9, 300_000, (timeMs) => [`cpu,host=a v=1 ${timeMs}`, `mem,host=a v=1 ${timeMs - 40_000}`])
  expect((await recognise(late)).choices).toMatchObject({ grace: 60_000 })
})

test('asks for more records while few series have come again', async () => {
  const { choices, wantsMore } = await recognise([`cpu v=1 ${T}`])
  expect([choices.by, wantsMore]).toEqual([undefined, true])
})

test('lets a flag override its part', async () => {
  const given = { every: 20_000, by: ['name'], columns: ['cpu.*'], source: 'telegraf' }
  expect((await recognise(telegrafJson, given)).choices).toMatchObject({ ...given, pivot: ['series'] })
  expect((await recognise(telegrafJson, { by: ['host'], regress: 'cpu.user' })).choices.source).toBe('telegraf')
})

test.each([
  ['--columns', { columns: ['fields.user'] }, {}],
  ['--exclude', { exclude: ['timestamp'] }, {}],
  ['--where', { where: ['name=cpu'] }, {}],
  ['--time', { time: ['timestamp'] }, {}],
  ['--regress', { regress: 'fields.user' }, {}],
  ['--algo', { algo: 'cholesky' }, {}],
  ['--baseline', {}, { baseline: { columns: ['fields.user'] } }],
  ['--format npy', {}, { outputFormat: 'npy' }],
])('reads plain records with %s, and mentions --source', async (flag, given, context) => {
  const { choices, warnings } = await recognise(telegrafJson, given, context)
  expect(choices).toEqual(given)
  expect(warnings).toEqual([expect.stringMatching(new RegExp(`${flag} .*--source telegraf`))])
})

test("leaves a user's own records alone, and any with --source plain", async () => {
  const own = [
    { name: 'pump', fields: { flow: 1 } },
    { schema: 2, payload: { flow: 1 } },
    { op: 'start', source: 'plc', flow: 1 },
  ]
  for (const value of own) expect(await recognise([value])).toMatchObject({ choices: {}, notes: [], warnings: [] })
  expect((await recognise(telegrafJson, { source: 'plain' })).choices).toEqual({ source: 'plain' })
  await expect(recognise(own, { source: 'collectd' })).rejects.toThrow(/--source collectd: the records are not/)
})

test('tells how to choose among too many series', async () => {
  const samples = ticks(2, 15_000, (timeMs) =>
    Array.from({ length: 1100 }, (_, at) =>
      prometheusSample(at < 1000 ? 'cpu' : 'disk', { instance: 'a', at }, timeMs, 1),
    ),
  )
  await expect(recognise(samples)).rejects.toThrow(
    /"a" has 1100 series.*--source prometheus and --columns.*"cpu\*" \(1000\)/,
  )
  expect((await recognise(samples, { source: 'prometheus', exclude: ['cpu*'] })).warnings).toEqual([])
})

test.each([
  [/Telegraf.*--source telegraf/, 'cpu,host=a v=1 1797822000'],
  [/Protobuf.*--proto/, Buffer.from('0a0170110000000000005940', 'hex')],
  [/Protobuf with Confluent framing.*--registry/, Buffer.from('000000000100090000000000005940', 'hex')],
  [/Sparkplug/, Buffer.from('0880d0c2b7a934120210031801', 'hex')],
  [/compressed/, gzipSync('{"a":1}')],
  [/XML/, '<reading flow="1"/>'],
  [/MessagePack/, Buffer.from('81a4666c6f7701', 'hex')],
  [/CBOR/, Buffer.from('a164666c6f7701', 'hex')],
  [/CSV/, 'pump-7,101.2,5.1'],
  [/Graphite/, 'web.cpu.user 21.5 1797822000'],
  [/Prometheus's text/, 'node_load1{instance="a"} 2.15'],
  [/Python/, "{'flow': 1}"],
  [/JSON that is not sound/, '{"flow": 1'],
  [/plain text/, 'pump started'],
])('names records that look like %s, with no word of Avro', async (look, value) => {
  const { message } = await discoverColumns([record(value)], { schema: null, time: null, where: null }, null).catch(
    (error) => error,
  )
  expect(message).toMatch(look)
  expect(message).not.toMatch(/Avro/)
})
