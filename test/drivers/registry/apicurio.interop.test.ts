import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { connectRegistry } from '../../../src/drivers/registry'
import {
  confluentHeader,
  createRowDecoder,
  discoverColumns,
  encodePackedRows,
  encodeRow,
  PACKED_ROWS,
  ROW,
} from '../../../src/input/rows'
import { startProxy, startRegistry, type TestRegistry, withHeader } from '../../helpers/registry'
import { makeCertificates } from '../../helpers/secure-certificates'
import { avro, kinds, layout, record, recordOf, rowsOf } from '../../input/rows/support'

let registry: TestRegistry
beforeAll(async () => void (registry = await startRegistry()), 600_000)
afterAll(() => registry?.stop())

const framed = (id, body) => record(Buffer.concat([confluentHeader(id), body]))

async function read(url, columns, records) {
  const decoder = createRowDecoder(layout('registry', columns), connectRegistry({ url }))
  await decoder.prepare(records)
  return records.flatMap((next) => rowsOf(decoder.decode(next)))
}

test('a schema is followed as it evolves', async () => {
  const renamed = recordOf({ bar: 'double', celsius: ['null', 'double'], rpm: 'int' })
  Object.assign(renamed.fields[1], { aliases: ['temp'] })
  const versions = [
    [recordOf({ temp: 'int', bar: 'float' }), { temp: 1, bar: 2 }],
    [renamed, { celsius: 3.5, bar: 4, rpm: 9 }],
    [recordOf({ temp: 'long' }), { temp: 5 }],
  ]
  const records = []
  for (const [schema, value] of versions)
    records.push(framed(await registry.add('pump-value', schema), avro(schema, value)))
  const found = await discoverColumns(records, { schema: null, time: null, where: null }, connectRegistry(registry))
  expect([found.format, kinds(found.sourceColumns)]).toEqual(['registry', 'temp bar celsius:sparse rpm:sparse'])
  expect(await read(registry.url, ['temp', 'bar'], records)).toEqual([[1, 2], [3.5, 4], 'missing bar'])
})

test('references are resolved, through other references', async () => {
  const point = recordOf({ x: 'double' }, 'geo.Point')
  const pointReference = { name: 'geo.Point', subject: 'geo point', version: 1 }
  await registry.add('geo point', point)
  await registry.add('arm', recordOf({ tip: 'geo.Point' }, 'Arm'), { references: [pointReference] })
  const references = [{ name: 'Arm', subject: 'arm', version: 1 }, pointReference]
  const id = await registry.add('robot-value', recordOf({ arm: 'Arm', base: 'geo.Point' }), { references })
  const body = avro(recordOf({ tip: 'double', base: 'double' }), { tip: 1, base: 2 })
  expect(await read(registry.url, ['base.x', 'arm.tip.x'], [framed(id, body)])).toEqual([[2, 1]])
})

test('our schemas are registered once, and known when they come back', async () => {
  const client = connectRegistry(registry)
  const [rowId, packedId] = [
    await client.register('a.b-value', ROW.schemaText),
    await client.register('c', PACKED_ROWS.schemaText),
  ]
  expect(await client.register('a.b-value', ROW.schemaText)).toBe(rowId)
  const matrix = { rows: 2, columns: 1, data: Float64Array.of(2, 3) }
  const values = [
    encodeRow({ columns: ['a'], timeMs: 1, values: [1] }, confluentHeader(rowId)),
    encodePackedRows({ columns: ['a'], matrix, times: null }, confluentHeader(packedId)),
  ]
  expect(
    await read(
      registry.url,
      ['a'],
      values.map((value) => record(value)),
    ),
  ).toEqual([[1], [2], [3]])
})

test('a schema that the subject does not allow is refused by name', async () => {
  await registry.add('taken', recordOf({ a: 'string' }))
  const body = JSON.stringify({ compatibility: 'FULL' })
  await fetch(`${registry.url}/config/taken`, { method: 'PUT', headers: { 'content-type': 'application/json' }, body })
  await expect(connectRegistry(registry).register('taken', ROW.schemaText)).rejects.toThrow(/refused.*"taken"/)
})

test('records with a JSON Schema are read as JSON', async () => {
  const id = await registry.add(
    'json-value',
    { type: 'object', properties: { a: { type: 'number' } } },
    { schemaType: 'JSON' },
  )
  expect(await read(registry.url, ['a'], [framed(id, Buffer.from('{"a":1}'))])).toEqual([[1]])
})

test("ids in Apicurio's headers are followed, and one that it lacks is a bad record", async () => {
  const schema = recordOf({ a: 'double' }, 'Headed')
  const response = await fetch(new URL('/apis/registry/v2/groups/default/artifacts', registry.url), {
    method: 'POST',
    headers: { 'content-type': 'application/json', 'x-registry-artifacttype': 'AVRO' },
    body: JSON.stringify(schema),
  })
  const ids = await response.json()
  const headed = (kind, id) => {
    const bytes = Buffer.alloc(8)
    bytes.writeUInt32BE(id, 4)
    return withHeader(record(avro(schema, { a: 7 })), `apicurio.value.${kind}`, bytes)
  }
  const records = [headed('globalId', ids.globalId), headed('contentId', ids.contentId), headed('globalId', 999_999)]
  expect(await read(registry.url, ['a'], records)).toEqual([[7], [7], 'undecodable'])
})

test('an unknown id is a bad record, but a wrong path is not', async () => {
  const records = [framed(999_999, Buffer.from([2]))]
  expect(await read(registry.url, ['a'], records)).toEqual(['undecodable'])
  for (const url of [new URL(registry.url).origin, `${registry.url}/wrong`]) {
    await expect(read(url, ['a'], records)).rejects.toMatchObject({ name: 'UnavailableError' })
  }
})

test('behind TLS and a password, an outage delays a record and does not reject it', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'tsqr-certificates-'))
  const { ca, server } = makeCertificates(dir)
  rmSync(dir, { recursive: true })
  const proxy = await startProxy(registry.url, {
    login: 'me:s3cret',
    tls: { cert: server.cert.text, key: server.key.text },
  })
  try {
    const schema = recordOf({ a: 'int' }, 'Guarded')
    const id = await registry.add('guarded', schema)
    const options = { url: proxy.url, username: 'me', password: 's3cret', ca: ca.text }
    await expect(connectRegistry({ ...options, password: 'x' }).schemaById(id)).rejects.toThrow('refused the username')
    await expect(connectRegistry({ ...options, ca: undefined }).schemaById(id)).rejects.toThrow('not trusted')
    const decoder = createRowDecoder(layout('registry', ['a']), connectRegistry(options))
    const next = framed(id, avro(schema, { a: 7 }))
    for (const outage of [503, 404, 'reset'] as const) {
      proxy.outage = outage
      await expect(decoder.prepare([next])).rejects.toMatchObject({ name: 'UnavailableError' })
    }
    proxy.outage = null
    await decoder.prepare([next])
    expect(rowsOf(decoder.decode(next))).toEqual([[7]])
  } finally {
    await proxy.stop()
  }
})
