import fc from 'fast-check'
import { createSampleDecoder } from '../../../src/input/rows'
import { NO_STATE } from '../../../src/serde/records/checkpoint'
import { RouteStage } from '../../../src/topology/fleet/stages/route'
import { fleetLayout } from '../../input/rows/samples'

const layout = fleetLayout({
  by: ['device'],
  pivot: ['sensor'],
  value: 'v',
  time: 't',
  exclude: ['left-out'],
  missing: ['-999'],
})

/** All that the stage emits for one fetch. Without `isQuick`, each record goes through the general parser. */
async function routed(texts: string[], isQuick: boolean) {
  const whole = Buffer.from(texts.join(''))
  let at = 0
  const records = texts.map((text, place) => {
    const value = whole.subarray(at, (at += Buffer.byteLength(text)))
    return { offset: 2 * place, timeMs: 0, key: null, value }
  })
  const quick = createSampleDecoder(layout, null)
  const plain = { ...quick, decodeAt: (place, sink) => quick.decode(records[place], sink), addAlike: (place) => place }
  const outputs = []
  const settings = { layout, fromMs: null, toMs: 90_000 }
  const context: any = { settings, partition: 0, schemaIds: {}, emit: (some) => outputs.push(...some) }
  const ports = { decoder: isQuick ? quick : plain, ordered: false, onBadRow() {} }
  const stage = new RouteStage(context, { shards: 2, idleMs: 30_000 } as any, NO_STATE, ports)
  await stage.process({ channel: 'rows', partition: 0 }, records)
  return [outputs.map(({ channel, partition, value }) => [channel, partition, value.toString('hex')]), stage.state()]
}

test('runs of flat records are routed to the same bytes as by the general parser', async () => {
  const mostly = (usual, ...odd) => fc.oneof({ weight: 8, arbitrary: usual }, fc.constantFrom(...odd))
  const sample = fc.tuple(
    mostly(fc.constantFrom('"a"', '"b"', '"température"'), '"left-out"', '""', '7', 'null', '"a\\u0062"'),
    mostly(fc.constantFrom('1', '10', '1.5', '-2e3'), '-999', '1e999', '"3"', '"ERR"', 'true', 'null'),
    mostly(fc.constant(''), ',"note":1', ',"t":20', ',"device":"p1"', ','),
  )
  const run = fc
    .tuple(
      mostly(fc.constantFrom('"p1"', '"p10"'), '1', '""'),
      mostly(fc.constantFrom('1', '10', '11', '100'), '"1970-01-01T00:00:10Z"', '"soon"'),
      fc.boolean(),
      fc.array(sample, { maxLength: 8 }),
    )
    .map(([device, time, timeLeads, samples]) =>
      samples.map(([sensor, value, more]) => {
        const fields = [`"t":${time},"device":${device}`, `"sensor":${sensor},"v":${value}`]
        return `{${timeLeads ? fields : fields.reverse()}${more}}`
      }),
    )
  await fc.assert(
    fc.asyncProperty(fc.array(run, { maxLength: 16, size: 'max' }), async (runs) => {
      expect(await routed(runs.flat(), true)).toEqual(await routed(runs.flat(), false))
    }),
    { seed: 20_270_102, numRuns: 300 },
  )
})

test('so is a fetch that takes several scans, each on another thread', async () => {
  const texts = Array.from({ length: 14_000 }, (_, i) => {
    const value = i % 977 === 0 ? '"ERR"' : i / 8
    return `{"t":${Math.floor(i / 7000)},"device":"p${Math.floor(i / 7) % 1000}","sensor":"s${i % 7}","v":${value}}`
  })
  expect(await routed(texts, true)).toEqual(await routed(texts, false))
})
