// One job against everything that a production cluster has: TLS, SCRAM, and a registry with a password.
import { readFileSync, readdirSync } from 'node:fs'
import { join } from 'node:path'
import { Type } from 'avsc'
import { connectKafka } from '../../../src/drivers/kafka'
import { fromRows, toRows } from '../../../src/kernels/matrix'
import { confluentHeader } from '../../../src/input/rows'
import { silentLogger } from '../../../src/support/logger'
import { start, tsqr, until } from '../../helpers/cli'
import { randomMatrix, seededRandom } from '../../helpers/matrices'
import { expectFactorization, readOut } from '../../helpers/pipeline'
import { startProxy, startRegistry } from '../../helpers/registry'
import { scratch } from '../../helpers/scratch'
import { ADMIN, startSecureKafka } from '../../helpers/secure-kafka'
import { testServices } from '../../helpers/services'

const REGISTRY_PASSWORD = 'registry-secret-3d7a'
const topic = 'pumps'
const { path, file } = scratch()
let kafka, registry, proxy, log, connection, env

beforeAll(async () => {
  ;[kafka, registry] = await Promise.all([startSecureKafka(), startRegistry()])
  proxy = await startProxy(registry.url, { login: `reader:${REGISTRY_PASSWORD}` })
  log = await connectKafka({ brokers: [kafka.plaintext] }, silentLogger)
  await log.ensureTopics([{ name: topic, partitions: 2, retentionMs: null }])
  connection = [
    ...['--brokers', kafka.scramTls, '--tls-ca', kafka.certificates.ca.path, '--redis', testServices().redis],
    ...['--sasl', 'scram-sha-512', '--sasl-username', ADMIN.username, '--verbose'],
    ...[
      '--registry',
      proxy.url,
      '--registry-username',
      'reader',
      '--registry-password-file',
      file('password', `${REGISTRY_PASSWORD}\n`),
    ],
  ]
  env = { TSQR_SASL_PASSWORD: ADMIN.password }
}, 240_000)

afterAll(async () => {
  await log?.close()
  await Promise.all([proxy?.stop(), registry?.stop(), kafka?.stop()])
})

const at = { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } }
const [flow, head] = ['flow', 'head'].map((name) => ({ name, type: 'double' }))

async function send(fields, rows, firstMs) {
  const schema = { type: 'record', name: 'Reading', fields }
  const header = confluentHeader(await registry.add(`${topic}-value`, schema))
  const type = Type.forSchema(schema)
  const encode = ([flow, head], i) => type.toBuffer({ at: firstMs + i, flow, head, noise: i })
  await log.append(
    rows.map((row, i) => ({
      topic,
      partition: Number(2 * i >= rows.length),
      key: null,
      value: Buffer.concat([header, encode(row, i)]),
    })),
  )
}

async function recordsOf(name) {
  return (await log.fetch({ topic: name, partition: 0 }, 0, { maxBytes: 1 << 20, maxWaitMs: 0 })).records
}

test('a job follows a change of schema and waits out the registry, and no secret shows', async () => {
  const [before, after] = [1, 2].map((seed) => toRows(randomMatrix(40, 2, seededRandom(seed))))
  await send([at, flow, head], before, 0)
  const out = path()
  const job = start(
    ['run', '--topic', topic, '--time', 'at', '--window', '1m', '--grace', '0', '--json', '--out', out, ...connection],
    env,
  )
  try {
    await until(() => job.output.stderr.includes('Run 1 of pumps'))
    proxy.outage = 503
    const evolved = [{ name: 'noise', type: ['null', 'int'], default: null }, head, at, flow]
    await send(evolved, after, 60_000)
    await send(evolved, after, 120_000)
    await until(() => job.output.stderr.includes('will start again'))
    expect(job.lines()).toEqual([])
    proxy.outage = null
    await until(() => job.lines().length === 2)
  } finally {
    job.child.kill('SIGTERM')
  }
  expect((await job.ended).code).toBe(0)

  const windows = readOut(out)
  expect(windows).toMatchObject([0, 1].map(() => ({ columns: ['flow', 'head'], rejected: 0 })))
  expectFactorization(fromRows(before), windows[0])
  expectFactorization(fromRows(after), windows[1])

  // The results are framed for any client of the registry.
  const [{ value }] = await recordsOf('tsqr.pumps.1.results')
  const { schema } = await (await fetch(`${registry.url}/schemas/ids/${value.readInt32BE(1)}`)).json()
  expect([value[0], Type.forSchema(JSON.parse(schema)).fromBuffer(value.subarray(5)).rows]).toEqual([0, 40])

  const status = await tsqr(['status', '--job', topic, '--json', ...connection], { env })
  expect(status.code).toBe(0)
  const files = readdirSync(out).map((name) => readFileSync(join(out, name)))
  const stored = (await recordsOf('tsqr.pumps.runs')).map((record) => record.value)
  const everything = [job.output.stderr, status.stdout, status.stderr, ...files, ...stored].join('\n')
  expect([ADMIN.password, REGISTRY_PASSWORD].filter((secret) => everything.includes(secret))).toEqual([])
})

test('a wrong password fails by name', async () => {
  const { code, stderr } = await tsqr(['status', '--job', topic, ...connection], {
    env: { TSQR_SASL_PASSWORD: 'not-this-one' },
  })
  expect([code, stderr.includes('not-this-one')]).toEqual([1, false])
  expect(stderr).toMatch(/^tsqr: .*password/m)
})
