/** Every reach into the internals of kafkajs, whose version is pinned for that reason. */
import { createRequire } from 'node:module'
import { bytes, decode } from './wire'

const load = createRequire(__filename)

export const { errorCodes } = load('kafkajs/src/protocol/error') as {
  errorCodes: { code: number; type: string; retriable: boolean; message: string }[]
}

interface SaslStep {
  request: { encode(): Promise<Buffer> }
  response?: { decode(bytes: Buffer): Promise<unknown>; parse(decoded: unknown): Promise<unknown> }
}
type Mechanism = (credentials: object) => (context: object) => { authenticate(): Promise<void> }

const FILES = { plain: 'plain', 'scram-sha-256': 'scram256', 'scram-sha-512': 'scram512', oauthbearer: 'oauthBearer' }

/** Runs a SASL mechanism, whose messages `say` exchanges with the broker. */
export async function converse(
  name: keyof typeof FILES,
  credentials: object,
  say: (message: Buffer) => Promise<Buffer>,
): Promise<void> {
  let lastSaid: Promise<Buffer> | undefined
  // kafkajs keeps the length in front of each message.
  const saslAuthenticate = async ({ request, response }: SaslStep): Promise<unknown> => {
    lastSaid = say(decode(bytes, await request.encode()))
    const answer = Buffer.concat(bytes.write(await lastSaid))
    return response?.parse(await response.decode(answer))
  }
  const mechanism = load(`kafkajs/src/broker/saslAuthenticator/${FILES[name]}`) as Mechanism
  const talk = mechanism(credentials)({ saslAuthenticate, logger: { debug() {}, error() {} } })
  // kafkajs replaces any error of `say` with its own, even that of a connection lost in mid-login. This puts it back.
  await talk.authenticate().finally(() => lastSaid)
}
