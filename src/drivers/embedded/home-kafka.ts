// The Kafka of a home, which producers are set up for once: it keeps its port and its password, and makes their topics.
import { chmod, readFile, writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { makeFolders } from '../../support/folders'
import type { Logger } from '../../support/logger'
import { formatProperties } from './broker-properties'
import { manageReserve } from './disk'
import { endAbandonedKafka, type KafkaBroker, type KafkaLogin, startKafka } from './kafka'
import { freePort } from './ports'
import { keptPassword } from './secrets'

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
export async function startHomeKafka(
  home: string,
  port: number | undefined,
  logger: Logger,
): Promise<KafkaBroker & { login: KafkaLogin }> {
  const dir = kafkaFolder(home)
  await manageReserve(home)
  await endAbandonedKafka(dir)
  const kept = await keptPort(home)
  port ??= await freePort(kept)
  await keepPort(home, kept ?? port)
  // A home that its user made may be open to all, and this folder holds the records and the password.
  await chmod(dir, 0o700)
  const client = { 'security.protocol': 'SASL_PLAINTEXT', 'sasl.mechanism': 'PLAIN', 'sasl.username': USERNAME }
  const password = await keptPassword(clientFile(home), (made) =>
    formatProperties({ ...client, 'sasl.password': made }),
  )
  const login = { mechanism: 'plain', username: USERNAME, password } as const
  const properties = { 'auto.create.topics.enable': true }
  return { ...(await startKafka({ dir, port, login, properties, logger })), login }
}
