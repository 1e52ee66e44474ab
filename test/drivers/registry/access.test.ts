// Logins, certificates and modes that the registry of the interoperability tests does not have.
import { execFile } from 'node:child_process'
import { writeFileSync } from 'node:fs'
import nodeTls from 'node:tls'
import { promisify } from 'node:util'
import { parseOptions } from '../../../src/config/options'
import { kafkaSecurityOf, registryOptionsOf } from '../../../src/drivers/credentials'
import { connectRegistry } from '../../../src/drivers/registry'
import { secureContextOf } from '../../../src/support/tls'
import { createRowDecoder, discoverColumns } from '../../../src/input/rows'
import { serve, withHeader } from '../../helpers/registry'
import { scratch } from '../../helpers/scratch'
import { KEY_PASSPHRASE, makeCertificates } from '../../helpers/secure-certificates'
import { avro, layout, record, recordOf, rowsOf } from '../../input/rows/support'
import { recordingLogger } from '../kafka/support'

const { path, file } = scratch()
const [ours, theirs] = [makeCertificates(path()), makeCertificates(path())]
const tls = { cert: ours.server.cert.text, key: ours.server.key.text }
const SCHEMA = recordOf({ a: 'double' })
const FOUND = [200, { schema: JSON.stringify(SCHEMA) }]
const servers = []
afterAll(() => Promise.all(servers.map((server) => server.stop())))

/** Gives a way to connect, with a command's options, to a server whose answers come from `respond`. */
async function registryThat(respond, tlsOptions?) {
  const server = await serve((request, response) => {
    const [status, body] = respond(request)
    response.writeHead(status).end(JSON.stringify(body ?? {}))
  }, tlsOptions)
  servers.push(server)
  return async (options = {}, logger?) =>
    connectRegistry(await registryOptionsOf(parseOptions(options), server.url), logger)
}

test('a bearer token is read anew for each request, and a refusal after a login may pass', async () => {
  let valid = 'first'
  const connect = await registryThat(({ headers }) =>
    headers.authorization === `Bearer ${valid}` && headers['target-sr-cluster'] === 'lsrc-1' ? FOUND : [401],
  )
  const options = { registryTokenFile: file('token', 'first\n'), registryHeader: 'target-sr-cluster=lsrc-1' }
  const registry = await connect(options)
  await registry.schemaById(1)
  valid = 'second'
  await expect(registry.schemaById(2)).rejects.toMatchObject({
    retriable: true,
    message: expect.stringContaining('refused the token'),
  })
  await expect((await connect(options)).schemaById(2)).rejects.toMatchObject({ retriable: false })
  writeFileSync(options.registryTokenFile, 'second')
  expect(await registry.schemaById(2)).toMatchObject({ type: 'AVRO' })
})

test('a client certificate is presented, and named when it is missing', async () => {
  const connect = await registryThat(() => FOUND, { ...tls, ca: ours.ca.text, requestCert: true })
  const identity = { tlsCert: ours.client.cert.path, tlsKey: ours.client.key.path, tlsPassphrase: KEY_PASSPHRASE }
  expect(await (await connect({ tlsCa: ours.ca.path, ...identity })).schemaById(1)).toMatchObject({ type: 'AVRO' })
  await expect((await connect({ tlsCa: ours.ca.path })).schemaById(1)).rejects.toThrow('--tls-cert')
})

test('the usual roots are trusted; --tls-ca adds to them for the registry, and replaces them for Kafka', async () => {
  const server = await serve((_, response) => response.end(JSON.stringify(FOUND[1])), tls)
  servers.push(server)
  await expect(connectRegistry({ url: server.url }).schemaById(1)).rejects.toThrow('not trusted')
  // Node reads its variable only as it starts.
  const program = `require('./dist/drivers/registry').connectRegistry({ url: '${server.url}' }).schemaById(1)`
  await promisify(execFile)(process.execPath, ['-e', program], { env: { NODE_EXTRA_CA_CERTS: ours.ca.path } })

  const made = jest.spyOn(nodeTls, 'createSecureContext')
  secureContextOf((await kafkaSecurityOf({ tlsCa: theirs.ca.path })).tls)
  connectRegistry(await registryOptionsOf({ tlsCa: theirs.ca.path }, server.url))
  const [forKafka, forRegistry] = made.mock.calls.map(([{ ca }]) => ca)
  made.mockRestore()
  expect(forKafka).toEqual([theirs.ca.text])
  expect(forRegistry).toContain(theirs.ca.text)
  expect(forRegistry.length).toBeGreaterThan(nodeTls.rootCertificates.length)
})

test.each([[403], [405], [422, { error_code: 42205 }]])(
  'a registry that refuses writes with %i gives the ids that it has, and one warning for the rest',
  async (...refusal) => {
    const connect = await registryThat(({ url }) =>
      url.endsWith('/versions') ? refusal : url === '/subjects/known' ? [200, { id: 7 }] : [404, { error_code: 40401 }],
    )
    const logger = recordingLogger()
    const registry = await connect({}, logger)
    const ids = []
    for (const subject of ['known', 'new', 'newer']) ids.push(await registry.register(subject, '"int"'))
    expect(ids).toEqual([7, null, null])
    expect(logger.warnings).toEqual([expect.stringMatching(/read-only.*"new"/)])
  },
)

test("Confluent's header names a schema by its GUID or its id", async () => {
  const guid = '0f8e4a1c-5b3d-4e6f-9a7b-1c2d3e4f5a6b'
  const paths = [`/schemas/guids/${guid}`, '/schemas/ids/9']
  const registry = await (await registryThat(({ url }) => (paths.includes(url) ? FOUND : [500])))()
  // A body that begins with zeros looks like the usual framing too.
  const records = [`01${guid.replaceAll('-', '')}`, '0000000009'].map((hex, a) =>
    withHeader(record(avro(SCHEMA, { a })), '__value_schema_id', Buffer.from(hex, 'hex')),
  )
  const options = { schema: null, time: null, where: null }
  expect(await discoverColumns(records, options, registry)).toMatchObject({ format: 'registry' })
  await expect(discoverColumns(records, options, null)).rejects.toThrow(/in headers.*--registry/)
  const decoder = createRowDecoder(layout('registry', ['a']), registry)
  await decoder.prepare(records)
  expect(records.flatMap((one) => rowsOf(decoder.decode(one)))).toEqual([[0], [1]])
})

test('extensions of OAUTHBEARER add up, and a bad one is refused', () => {
  expect(parseOptions({ saslExtension: ['a=1,b=x=y', 'c=3'] }).saslExtension).toEqual({ a: '1', b: 'x=y', c: '3' })
  for (const saslExtension of ['auth=x', 'a', 'a=\u0001'])
    expect(() => parseOptions({ saslExtension })).toThrow('NAME=VALUE')
})
