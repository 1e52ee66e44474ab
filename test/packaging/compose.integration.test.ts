import { execFile, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { promisify } from 'node:util'
import { parse } from 'yaml'
import { KAFKA_VERSION } from '../../src/drivers/embedded/downloads'
import { kafkaJava } from '../../src/drivers/embedded/kafka'
import { freePort } from '../../src/drivers/embedded/ports'
import { testServices } from '../helpers/services'
import { eventually } from '../helpers/services-wait'

const root = join(__dirname, '..', '..')
const tsqr = join(root, 'bin', 'tsqr.js')
const services: Record<string, any> = parse(readFileSync(join(root, 'compose.yaml'), 'utf8'), { merge: true }).services
const scratch = mkdtempSync(join(tmpdir(), 'tsqr-compose-'))
const run = promisify(execFile)
const containers = []

// The broker may have served this test before, so the topic and the job get names of their own.
const suffix = `-${process.pid}-${Date.now()}`
const job = `plant${suffix}`

function environmentOf({ environment }) {
  const { brokers, redis } = testServices()
  const here = { TSQR_BROKERS: brokers.join(), TSQR_REDIS: redis }
  const entries = Object.entries(environment).map(([name, value]) => [name, here[name] ?? value])
  return {
    PATH: process.env.PATH,
    HOME: process.env.HOME,
    TSQR_HOME: join(scratch, 'home'),
    ...Object.fromEntries(entries),
  }
}

/** Runs a service's own command and health check as plain processes, on a free port. */
async function startContainer(name) {
  const service = services[name]
  const port = String(await freePort())
  const localize = (word) => (['telemetry', 'plant'].includes(word) ? word + suffix : word.replace('9464', port))
  const [program, ...args] = service.command.split(' ').map(localize)
  expect(program).toBe('tsqr')

  const child = spawn(process.execPath, [tsqr, ...args], {
    cwd: scratch,
    env: environmentOf(service),
    stdio: ['ignore', 'ignore', 'pipe'],
  })
  const container = {
    log: '',
    async checkHealth() {
      const [, checker, ...checkerArgs] = service.healthcheck.test.map(localize)
      await run(checker, checkerArgs).catch(() =>
        Promise.reject(new Error(`${name} is not healthy:\n${container.log}`)),
      )
    },
    async stop(signal) {
      if (child.kill(signal)) await once(child, 'exit')
      return child.exitCode
    },
  }
  child.stderr.on('data', (text) => (container.log += text))
  containers.push(container)
  return container
}

afterAll(async () => {
  await Promise.all(containers.map((container) => container.stop('SIGKILL')))
  rmSync(scratch, { recursive: true, force: true })
})

test('ports are published on loopback only, and Kafka is the version that we embed', () => {
  const ports = Object.values(services).flatMap((service) => service.ports ?? [])
  expect(ports).toEqual([expect.stringMatching(/^127\.0\.0\.1:/), expect.stringMatching(/^127\.0\.0\.1:/)])
  expect(services.kafka.image).toBe(`apache/kafka:${KAFKA_VERSION}`)
})

test("the compose file's commands turn healthy with no restart, publish windows and stop cleanly", async () => {
  const names = ['simulator', 'local', 'reduce', 'assemble']
  for (const name of names) expect(services[name].depends_on.topic.condition).toBe('service_completed_successfully')
  const here = { telemetry: `telemetry${suffix}`, 'kafka:19092': testServices().brokers.join() }
  const [, ...flags] = services.topic.command.split(' ').map((word) => here[word] ?? word)
  const { java, args } = await kafkaJava()
  await run(java, [...args, 'org.apache.kafka.tools.TopicCommand', ...flags])
  const [, ...stages] = await Promise.all(names.map(startContainer))
  for (const stage of stages) await eventually(stage.checkHealth)

  const out = join(scratch, 'out')
  const linesOf = (file) => readFileSync(join(out, file), 'utf8').trim().split('\n')
  await eventually(async () => {
    await run(process.execPath, [tsqr, 'export', '--job', job, '--out', out], { env: environmentOf(services.local) })
    const window = JSON.parse(linesOf('windows.jsonl')[0])
    expect(window).toMatchObject({ status: 'ok', driver: 'kafka' })
    expect(window.rows).toBeGreaterThan(0)
    const [header, ...rows] = linesOf('q.csv')
    expect(header).toMatch(/^window,row,q1,/)
    expect(rows.filter((row) => row.startsWith('1,'))).toHaveLength(window.rows)
  })

  expect(await Promise.all(containers.map((container) => container.stop('SIGTERM')))).toEqual([0, 0, 0, 0])
})
