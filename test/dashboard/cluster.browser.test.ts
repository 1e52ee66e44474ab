// One live fleet on a Kafka of its own. The tests run in order, and each does more harm to it than the one before.
import { setTimeout as sleep } from 'node:timers/promises'
import { Kafka, Partitioners, type Producer, logLevel } from 'kafkajs'
import { type KafkaBroker, startKafka } from '../../src/drivers/embedded/kafka'
import { start, tsqr } from '../helpers/cli'
import { noise } from '../helpers/fleet-file'
import { scratch } from '../helpers/scratch'
import { addressOf, browserPages, deviceNames, greens, sees } from './browser'
import { eventually, metricsAt } from './support'

const PUMPS = [1, 2, 3, 4, 5, 6].map((i) => `pump-${i}`)
const INTERVAL_MS = 500
const JOB = [
  '--topic',
  'pumps',
  '--time',
  'time',
  '--by',
  'pump',
  '--window',
  '2s',
  '--learn',
  '200',
  '--partitions',
  '1',
]

const files = scratch()
const open = browserPages()
const processes: ReturnType<typeof start>[] = []
const plant = { faulty: '', silent: 'pump-6', sending: true, rows: 0, startMs: 0 }
let kafka: KafkaBroker
let client: Kafka
let producer: Producer
let feeding: Promise<void>
let job: Awaited<ReturnType<typeof serve>>
let viewer: typeof job

async function serve(...args: string[]) {
  const started = start([...args, '--brokers', kafka.address, '--http', 0], { TSQR_HOME: files.path('home') })
  processes.push(started)
  const url = await Promise.race([
    eventually(() => /http:[^\s"]+/.exec(started.output.stderr)?.[0]),
    started.ended.then(({ stderr }) => Promise.reject(new Error(stderr))),
  ])
  return { ...started, url }
}

function reading(pump: string, row: number) {
  const [x, y, z] = [0, 1, 2].map((j) => noise(pump, row, j) + (j === 1 && pump === plant.faulty ? 20 : 0))
  const time = new Date(plant.startMs + row * INTERVAL_MS).toISOString()
  return { key: pump, value: JSON.stringify({ time, pump, x, y, z }) }
}

/** Sends the rows that are due by now. */
async function send(pumps: string[]): Promise<void> {
  const messages = []
  for (; plant.startMs + plant.rows * INTERVAL_MS <= Date.now(); plant.rows++)
    messages.push(...pumps.map((pump) => reading(pump, plant.rows)))
  if (messages.length > 0) await producer.send({ topic: 'pumps', messages })
}

beforeAll(async () => {
  process.env.JAVA_TOOL_OPTIONS ??= '-XX:TieredStopAtLevel=1'
  kafka = await startKafka({ dir: files.path('kafka') })
  client = new Kafka({ brokers: [kafka.address], logLevel: logLevel.NOTHING })
  const admin = client.admin()
  await admin.createTopics({ topics: [{ topic: 'pumps', numPartitions: 1 }], waitForLeaders: false })
  await admin.disconnect()
  producer = client.producer({ createPartitioner: Partitioners.DefaultPartitioner })
  await producer.connect()
  plant.startMs = Date.now() - 300 * INTERVAL_MS
  await send(PUMPS)
  await producer.send({ topic: 'pumps', messages: Array(40).fill({ value: 'garbage' }) })
  feeding = (async () => {
    for (; plant.sending; await sleep(INTERVAL_MS)) await send(PUMPS.filter((pump) => pump !== plant.silent))
  })()
  job = await serve('run', ...JOB)
  viewer = await serve('dashboard', '--job', 'pumps')
}, 240_000)

afterAll(async () => {
  plant.sending = false
  for (const { child } of processes) child.kill('SIGKILL')
  await Promise.all([feeding, ...processes.map(({ ended }) => ended)])
  await producer?.disconnect()
  await kafka?.stop('SIGKILL')
})

test('a click that spans an update of the table works, and focus stays on a row that moves', async () => {
  const page = await open(job.url)
  const link = (name: string) => page.getByRole('link', { name, exact: true })
  // The table stays in place from here on, since the verdict keeps its height.
  await page.locator('#verdict').evaluate((verdict) => (verdict.style.height = '250px'))
  await sees(page, '#devices', /pump-5Normal/)
  await eventually(async () => (await fetch(`${job.url}readyz`)).ok)
  await link('pump-4').focus()
  plant.faulty = 'pump-4'
  await eventually(async () => (await deviceNames(page))[0] === 'pump-4')
  expect(await page.evaluate('document.activeElement.textContent')).toBe('pump-4')

  const row = page.locator('#devices tr', { hasText: 'pump-4' })
  await row.hover()
  await page.mouse.down()
  const before = await row.textContent()
  await eventually(async () => (await row.textContent()) !== before)
  await page.mouse.up()
  await sees(page, '#verdict h2', 'pump-4: y is abnormal')
  expect(addressOf(page)).toEqual({ key: 'pump-4' })
})

test('a pump that goes silent turns red without waiting for --idle', async () => {
  const page = await open(job.url)
  // It fell silent as the job began. The manual gives 30 s, and --idle alone is 70 s.
  const silentForMs = Date.now() - (plant.startMs + 300 * INTERVAL_MS)
  await sees(page, '#devices tr[data-level=bad]', /pump-6Silent/, Math.max(5000, 60_000 - silentForMs))
})

test('a fault leads, and rows that were rejected a while ago are told plainly, with when and the remedy', async () => {
  const page = await open(job.url)
  const told =
    /^Earlier, the job rejected 40 of [\d,]+ rows\. The last was at [\d :-]+ UTC, for a record that .* Check the producer/
  await sees(page, '#verdict li[data-level=quiet]', told, 60_000)
  await sees(page, '#verdict li:first-child', 'pump-4: fault in y')
  expect(await page.textContent('#verdict h2')).not.toMatch(/reject/)
})

test('a muted device keeps its incident, but is grey and does not lead', async () => {
  const page = await open(job.url)
  const control = (...args: string[]) =>
    tsqr(['control', ...args, '--job', 'pumps', '--key', 'pump-4', '--brokers', kafka.address])
  expect(await control('mute', '--for', '1h')).toMatchObject({ code: 0 })
  await sees(page, '#devices tr[data-level=quiet]', /pump-4Fault: y \(muted until [\d :-]+ UTC\)/)
  await sees(page, '#verdict h2', 'pump-6: No samples have come')
  await sees(page, '#incidents li[data-level=quiet]', /pump-4: fault.*muted until/)
  await control('unmute')
  await sees(page, '#devices tr[data-level=bad]', 'pump-4')
})

test('late rows are no error: they join their window, and the span that holds it', async () => {
  const end = 2000 * Math.ceil((plant.startMs + 20_000) / 2000)
  const row = (end - 1000 + INTERVAL_MS / 2 - ((end - plant.startMs) % INTERVAL_MS) - plant.startMs) / INTERVAL_MS
  const [from, to] = [end - 4000, end].map((timeMs) => new Date(timeMs).toISOString())
  const page = await open(`${viewer.url}?key=pump-2&window=${to}&from=${from}&to=${to}`)
  await sees(page, '#window .facts', 'Rows4Rank')
  await producer.send({ topic: 'pumps', messages: [reading('pump-2', row)] })
  await sees(page, '#window .facts', 'Rows5Late1', 90_000)
  await sees(page, '#verdict[data-level=good]', 'pump-2 looks normal')
  await page.reload()
  await sees(page, '#span .facts', 'Rows9')
})

test('a backlog is named, and nothing looks healthy until it is gone', async () => {
  const page = await open(viewer.url)
  await eventually(async () => (await greens(page)) > 0)
  // The job cannot read past a transaction that is still open.
  const writer = client.producer({ transactionalId: 'slow', createPartitioner: Partitioners.DefaultPartitioner })
  await writer.connect()
  const transaction = await writer.transaction()
  await transaction.send({ topic: 'pumps', messages: Array(500).fill(reading('pump-1', 0)) })
  await sees(page, '#verdict', /working through a backlog.*About \d+ records have waited/)
  expect(await greens(page)).toBe(0)
  await transaction.abort()
  await writer.disconnect()
  await sees(page, '#connection', 'Live')
})

test('once the process is killed nothing looks healthy, and the banner stays in view', async () => {
  const page = await open(job.url, { viewport: { width: 1280, height: 300 } })
  await sees(page, '#devices', /pump-5Normal/)
  await eventually(async () => (await greens(page)) > 0)
  await page.locator('#pipeline').scrollIntoViewIfNeeded()
  job.child.kill('SIGKILL')
  await sees(page, '#problem', 'tsqr is not answering.')
  await sees(page, '#devices', 'pump-5Unknown. Was: Normal')
  expect([await greens(page), (await page.locator('#problem').boundingBox())!.y]).toEqual([0, 0])
})

test('tsqr dashboard shows a stopped job as stopped, with all its history', async () => {
  const page = await open(viewer.url)
  await sees(page, '#verdict', /The job is not running.*Run it again.*pump-4: fault in y/, 90_000)
  await sees(page, '#devices', 'pump-5Unknown')
  expect(await greens(page)).toBe(0)
  await page.getByRole('link', { name: 'pump-5', exact: true }).click()
  await sees(page, '#window .facts', /Rows\d/)
  expect(await metricsAt(viewer.url)).toMatchObject({ tsqr_brokers_up: 1, tsqr_devices: PUMPS.length })
  await sees(page, '#problem', 'The job is not running')
  expect(await greens(page)).toBe(0)
})

test('a stage with no process is named', async () => {
  await serve('run', ...JOB, '--role', 'local')
  const page = await open(viewer.url)
  await sees(page, '#verdict', /The job has stalled.*No process works on its \w+ stage/, 60_000)
  await sees(page, '#pipeline td', 'no process')
  expect(await greens(page)).toBe(0)
})

test('with the broker down the page says so, and keeps what it knew', async () => {
  const page = await open(viewer.url)
  await sees(page, '#devices', 'pump-5')
  plant.sending = false
  await feeding
  await kafka.stop('SIGKILL')
  await sees(page, '#connection', 'Out of date')
  await sees(page, '#problem', /brokers|Kafka/)
  expect([(await deviceNames(page)).length, await greens(page)]).toEqual([PUMPS.length, 0])
  expect(await metricsAt(viewer.url)).toMatchObject({ tsqr_brokers_up: 0 })
})
