import { execFile } from 'node:child_process'
import { randomUUID } from 'node:crypto'
import { cpSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { readResults, runJob } from '../../src'
import { connectKafka } from '../../src/drivers/kafka'
import { deviceScoresFormat, incidentFormat } from '../../src/serde/records/detection'
import { deviceQRowsFormat, deviceResultFormat } from '../../src/serde/records/fleet'
import { lateQFormat, latePartsFormat } from '../../src/serde/records/late'
import { partFormat } from '../../src/serde/records/parts'
import { deadLetterFormat, qRowsFormat, resultFormat, scoresFormat } from '../../src/serde/records/published'
import { silentLogger } from '../../src/support/logger'
import { pythonWith } from '../helpers/python'
import { testServices } from '../helpers/services'

const ROOT = join(__dirname, '../..')
const DOC = readFileSync(join(ROOT, 'docs/formats.md'), 'utf8')
const { brokers, redis } = testServices()
/** All that the foreign client is given: the schemas, and the example from the docs. */
const dir = mkdtempSync(join(tmpdir(), 'tsqr-foreign-'))
let log, python

const run = async (program, ...args) =>
  (await promisify(execFile)(program, args, { cwd: dir, env: { ...process.env, PYTHONPATH: dir } })).stdout

beforeAll(async () => {
  python = pythonWith(['confluent-kafka', 'fastavro', 'numpy'])
  cpSync(join(ROOT, 'schemas'), join(dir, 'schemas'), { recursive: true })
  writeFileSync(join(dir, 'read_run.py'), /```python\n(.*?)```/s.exec(DOC)[1])
  log = await connectKafka({ brokers }, silentLogger)
}, 600_000)

afterAll(async () => {
  rmSync(dir, { recursive: true, force: true })
  await log?.close()
})

/** Python produces a record every 10 ms with these numeric fields, tsqr factors them, and Python judges the output. */
async function roundTrip(numericFields, records) {
  const topic = `foreign-${randomUUID()}`
  const fields = [
    { name: 'device', type: 'string' },
    { name: 'at', type: { type: 'long', logicalType: 'timestamp-millis' } },
    ...Object.entries(numericFields).map(([name, type]) => ({ name, type })),
  ]
  writeFileSync(join(dir, 'own.avsc'), JSON.stringify({ type: 'record', name: 'plant.Reading', fields }))
  const client = async (command) =>
    JSON.parse(await run(python, join(__dirname, 'foreign_client.py'), command, brokers, topic, 'own.avsc', records))

  await log.ensureTopics([{ name: topic, partitions: 3, retentionMs: null }])
  expect(await client('produce')).toEqual({ unsent: 0 })
  const flags = `--brokers ${brokers} --redis ${redis} --topic ${topic} --schema own.avsc --time at --window 10s --once`
  await run(process.execPath, join(ROOT, 'bin/tsqr.js'), 'run', ...flags.split(' '))

  const windows = await client('judge')
  for (const window of windows) {
    expect(window).toMatchObject({ columns: Object.keys(numericFields), identitiesMatch: true })
    for (const error of ['orthogonality', 'residual', 'sigmaError']) expect(window[error]).toBeLessThan(1e-13)
  }
  return { prefix: `tsqr.${topic}.1`, windows }
}

test("rows in the user's own schema come back as results and Q, each row with its identity", async () => {
  const fields = {
    flow: 'double',
    rpm: 'int',
    heat: ['null', 'double'],
    cycles: 'long',
    hum: 'float',
    load: ['double', 'null'],
  }
  const { prefix, windows } = await roundTrip(fields, 2003)
  expect(windows).toMatchObject([
    { start: '2023-11-14T22:13:20+00:00', rows: 990, rejected: 10 },
    { start: '2023-11-14T22:13:30+00:00', rows: 990, rejected: 10 },
    { start: '2023-11-14T22:13:40+00:00', rows: 3, rejected: 0 },
  ])
  const printed = await run(python, 'read_run.py', brokers, prefix)
  expect(printed).toMatch(/^(.* Q \(990, 6\) R \(6, 6\) rank 6\n){2}.* Q \(3, 3\) R \(3, 6\) rank 3\n$/)
})

test.each([[undefined], [['device']]])('late parts are merged as our own readers do it, by %j', async (by) => {
  const topic = `foreign-${randomUUID()}`
  await log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
  // The second half of the first minute and all of the next come last.
  const seconds = Array.from({ length: 300 }, (_, i) => (i < 30 ? i : i < 210 ? i + 90 : i - 180))
  const readings = seconds.flatMap((t) =>
    ['a', 'b'].map((device, d) => ({ device, t: 1_700_000_040 + t, x: Math.sin(t + d), y: 5 + Math.cos(t * t - d) })),
  )
  await log.append(readings.map((row) => ({ topic, partition: 0, key: null, value: Buffer.from(JSON.stringify(row)) })))
  await runJob({ brokers, redis, topic, by, time: 't', window: '1m', once: true })
  const ours = []
  for await (const window of readResults({ brokers, job: topic })) ours.push(window)
  expect(ours.filter(({ late, rows }) => late > 0 && late < rows)).not.toEqual([])

  const theirs = JSON.parse(await run(python, join(__dirname, 'foreign_client.py'), 'rows', brokers, topic))
  expect(theirs).toHaveLength(ours.length)
  for (const { window, key, r, rows } of theirs) {
    const own = ours.find((one) => Date.parse(one.window.start) === window && (one.key ?? '') === key)
    expect(rows).toHaveLength(own.rows)
    r.flat().forEach((x, i) => expect(x).toBeCloseTo(own.r.flat()[i], 12))
    for (const [offset, x, y] of rows)
      expect(Math.hypot(x - readings[offset].x, y - readings[offset].y)).toBeLessThan(1e-13)
  }
})

test('a result too wide for one message is joined from its parts', async () => {
  const fields = Object.fromEntries(Array.from({ length: 360 }, (_, j) => [`s${j}`, 'double']))
  const { prefix, windows } = await roundTrip(fields, 500)
  expect(windows).toMatchObject([{ rows: 500, rejected: 0 }])
  const { records } = await log.fetch({ topic: `${prefix}.results`, partition: 0 }, 0, { maxBytes: 1, maxWaitMs: 0 })
  expect(partFormat.decode(records[0].value)).toMatchObject({ index: 0, count: 2 })
})

test('the docs give the right header for each output schema', () => {
  for (const { name, header } of [
    resultFormat,
    qRowsFormat,
    deadLetterFormat,
    scoresFormat,
    latePartsFormat,
    lateQFormat,
    partFormat,
    deviceResultFormat,
    deviceQRowsFormat,
    deviceScoresFormat,
    incidentFormat,
  ]) {
    expect(DOC).toMatch(new RegExp(`\`${name}\` +\\| \`${header.toString('hex')}\``))
  }
})
