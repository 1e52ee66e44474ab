import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { mkdir, readFile, realpath, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { sleep, systemClock } from '../../support/clock'
import { TsqrError } from '../../support/errors'
import { type Logger, silentLogger } from '../../support/logger'
import type { PasswordLogin } from '../kafka/protocol/sasl'
import { formatProperties, LONE_BROKER, type Properties } from './broker-properties'
import { kafkaClassPath } from './downloads'
import { freePort, LOOPBACK } from './ports'
import { findJava, runProgram } from './programs'
import { complaint, type ServerProcess, startServer } from './server-process'

const JVM_OPTIONS = [
  '-XX:-UsePerfData',
  '-Djava.awt.headless=true',
  '-Djava.net.preferIPv4Stack=true',
  '-Dorg.slf4j.simpleLogger.defaultLogLevel=warn',
  '-Dorg.slf4j.simpleLogger.showDateTime=true',
  "-Dorg.slf4j.simpleLogger.dateTimeFormat=yyyy-MM-dd'T'HH:mm:ss.SSSXXX",
]
const [SETTINGS, PID_FILE] = ['server.properties', 'kafka.pid']
const LEFTOVER_TIMEOUT_MS = 15_000
const BROKER_MEMORY = ['-Xms256m', '-Xmx1g', '-XX:+UseParallelGC', '-XX:+ExitOnOutOfMemoryError']

export interface KafkaOptions {
  /** Holds the broker's settings, log and data. Starting again on the same folder keeps the data. */
  dir: string
  /** The plaintext listener. Both ports are free ones by default. */
  port?: number
  controllerPort?: number
  /** What both ports then ask for. It is checked once for each connection, and nothing is encrypted. */
  login?: PasswordLogin
  /** Shared by the brokers of a cluster. */
  clusterId?: string
  /** Broker settings. They override ours. */
  properties?: Properties
  /** More arguments for `kafka-storage format`, such as `--add-scram`. Only the first start uses them. */
  formatArgs?: readonly string[]
  logger?: Logger
}

/** `address` is HOST:PORT. */
export type KafkaBroker = ServerProcess & { address: string }

/** Starts one broker with its own controller, and waits until it serves. Start a cluster's brokers side by side. */
export async function startKafka(options: KafkaOptions): Promise<KafkaBroker> {
  const { java, args } = await kafkaJava(options.logger)
  await mkdir(options.dir, { recursive: true })
  const dir = await realpath(options.dir)
  const [settings, pidFile, data, logFile] = [SETTINGS, PID_FILE, 'data', 'kafka.log'].map((name) => join(dir, name))
  await endAbandonedKafka(dir)

  const port = options.port ?? (await freePort())
  const network = networkProperties(options.login, port, options.controllerPort ?? (await freePort()))
  const isNew = !existsSync(join(data, 'meta.properties'))
  const hasCrashed = !isNew && !existsSync(join(data, '.kafka_cleanshutdown'))
  // A broker that stalls past its session has its partitions taken offline, and Kafka 4.4.0 then loses the markers of
  // commits under way (KAFKA-20734). So the session is long, unless this start must first wait out a crashed broker's.
  const session = { 'broker.session.timeout.ms': hasCrashed ? 6000 : 45_000 }
  const properties = { ...LONE_BROKER, ...network, ...session, 'log.dirs': data, ...options.properties }
  await writeFile(settings, formatProperties(properties))

  if (isNew) {
    const identity = [`--cluster-id=${options.clusterId ?? newClusterId()}`, ...(options.formatArgs ?? [])]
    const format = ['-XX:TieredStopAtLevel=1', 'kafka.tools.StorageTool', 'format', '--config', settings, ...identity]
    const { ok, output } = await runProgram(java, [...args, ...format], { timeout: 120_000 })
    if (!ok) throw new TsqrError(`Kafka could not prepare ${data}: ${complaint(output)}`)
  }

  const brokerArgs = [...args, ...BROKER_MEMORY, 'kafka.Kafka', settings]
  const server = await startServer({ name: 'Kafka', command: java, args: brokerArgs, port, logFile, pidFile })
  return { ...server, address: `${LOOPBACK}:${port}` }
}

/** Ends a broker on `dir` whose owner has died: two on one folder would corrupt it. */
export async function endAbandonedKafka(dir: string): Promise<void> {
  const pid = Number(await readFile(join(dir, PID_FILE), 'utf8').catch(() => ''))
  // Process ids are reused, so it must also have this folder's settings on its command line.
  const settings = join(await realpath(dir).catch(() => dir), SETTINGS)
  const isRunning = async (): Promise<boolean> => pid > 1 && (await commandLine(pid)).includes(settings)
  for (const signal of ['SIGTERM', 'SIGKILL']) {
    try {
      if (await isRunning()) process.kill(pid, signal)
    } catch {
      // It has just ended, or it is another user's, which the error below reports.
    }
    const deadline = systemClock.nowMs() + LEFTOVER_TIMEOUT_MS
    while (systemClock.nowMs() < deadline && (await isRunning())) await sleep(systemClock, 50)
  }
  if (await isRunning()) throw new TsqrError(`An earlier Kafka broker is still running. End process ${pid}.`)
}

async function commandLine(pid: number): Promise<string> {
  if (process.platform === 'linux') return readFile(`/proc/${pid}/cmdline`, 'utf8').catch(() => '')
  return (await runProgram('ps', ['-ww', '-o', 'args=', '-p', String(pid)])).output
}

/** How to run one of Kafka's classes, such as org.apache.kafka.tools.ProducerPerformance: append it to `args`. */
export async function kafkaJava(logger: Logger = silentLogger): Promise<{ java: string; args: string[] }> {
  const java = await findJava(process.env)
  return { java, args: [...JVM_OPTIONS, '-cp', await kafkaClassPath(process.env, logger)] }
}

export const newClusterId = (): string => randomBytes(16).toString('base64url')

function networkProperties(login: PasswordLogin | undefined, port: number, controllerPort: number): Properties {
  const protocol = login ? 'SASL_PLAINTEXT' : 'PLAINTEXT'
  return {
    // A static quorum is not written into the data, so the ports may differ from one start to the next.
    'controller.quorum.voters': `1@${LOOPBACK}:${controllerPort}`,
    listeners: `${protocol}://${LOOPBACK}:${port},CONTROLLER://${LOOPBACK}:${controllerPort}`,
    'advertised.listeners': `${protocol}://${LOOPBACK}:${port}`,
    'listener.security.protocol.map': `CONTROLLER:${protocol},${protocol}:${protocol}`,
    'inter.broker.listener.name': protocol,
    ...(login && loginProperties(login)),
  }
}

/** The broker logs in to itself and to its controller as the one user. */
function loginProperties({ username, password }: PasswordLogin): Properties {
  const users = `username="${username}" password="${password}" user_${username}="${password}"`
  const module = `org.apache.kafka.common.security.plain.PlainLoginModule required ${users};`
  return {
    'sasl.enabled.mechanisms': 'PLAIN',
    'sasl.mechanism.inter.broker.protocol': 'PLAIN',
    'sasl.mechanism.controller.protocol': 'PLAIN',
    'listener.name.sasl_plaintext.plain.sasl.jaas.config': module,
    'listener.name.controller.plain.sasl.jaas.config': module,
  }
}
