// The servers of a home. Producers are set up for it once, so Kafka keeps its port and password, and makes their topics.
import { randomBytes } from 'node:crypto'
import { chmod, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { makeFolders } from '../../support/folders'
import type { PasswordLogin } from '../kafka/protocol/sasl'
import { formatProperties } from './broker-properties'
import { manageReserve } from './disk'
import { redisProgram } from './downloads'
import { endAbandonedKafka, type KafkaBroker, startKafka } from './kafka'
import { freePort } from './ports'
import { runProgram } from './programs'
import { startRedis } from './redis'

const USERNAME = 'tsqr'

export const kafkaFolder = (home: string): string => join(home, 'kafka')
/** The login, as librdkafka's clients take it. */
export const clientFile = (home: string): string => join(kafkaFolder(home), 'client.conf')
const portFile = (home: string): string => join(kafkaFolder(home), 'port')

export async function keptPort(home: string): Promise<number | undefined> {
  return Number(await readFile(portFile(home), 'utf8').catch(() => '')) || undefined
}

export async function keepPort(home: string, port: number): Promise<void> {
  await makeFolders(kafkaFolder(home), 0o700)
  await writeFile(portFile(home), `${port}\n`)
}

/** Without `port`, it takes the kept one or, while another program has that, any other. */
export async function startHomeKafka(home: string, port?: number): Promise<KafkaBroker & { login: PasswordLogin }> {
  const dir = kafkaFolder(home)
  await manageReserve(home)
  await endAbandonedKafka(dir)
  const kept = await keptPort(home)
  port ??= await freePort(kept)
  await keepPort(home, kept ?? port)
  // A home that its user made may be open to all, and this folder holds the records and the password.
  await chmod(dir, 0o700)
  const client = { 'security.protocol': 'SASL_PLAINTEXT', 'sasl.mechanism': 'PLAIN', 'sasl.username': USERNAME }
  const password = await keptPassword(clientFile(home), `${formatProperties(client)}sasl.password=`)
  const login = { mechanism: 'plain', username: USERNAME, password } as const
  return { ...(await startKafka({ dir, port, login, properties: { 'auto.create.topics.enable': true } })), login }
}

export async function startHomeRedis(home: string, port?: number): ReturnType<typeof startRedis> {
  const [dir, secretFile] = [join(home, 'redis'), join(home, 'redis', 'secret.conf')]
  await makeFolders(dir)
  const password = await keptPassword(secretFile, 'requirepass ')
  // redis-cli cannot log in with a URL whose user name is empty, and a server before version 6 takes none.
  const { output } = await runProgram(await redisProgram(), ['--version'])
  const login = `${/ v=[1-5]\./.test(output) ? '' : 'default'}:${password}`
  const server = await startRedis({ dir, port, args: [secretFile] })
  return { ...server, url: server.url.replace('//', `//${login}@`) }
}

/** It ends a file of settings that only its owner can read, whereas any user can see a process's arguments. */
async function keptPassword(file: string, settingsBefore: string): Promise<string> {
  const kept = /pass(?:word)?[ =](\w+)$/m.exec(await readFile(file, 'utf8').catch(() => ''))?.[1]
  const password = kept ?? randomBytes(24).toString('hex')
  if (kept === undefined) await writeFile(file, `${settingsBefore}${password}\n`, { mode: 0o600 })
  return password
}
