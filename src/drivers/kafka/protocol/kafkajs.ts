/** Every reach into the internals of kafkajs, whose version is pinned for that reason. */
import { createRequire } from 'node:module'

const load = createRequire(__filename)
const internal = (path: string): unknown => load(`kafkajs/src/${path}`)

export const { errorCodes } = internal('protocol/error') as {
  errorCodes: { code: number; type: string; retriable: boolean; message: string }[]
}

export interface SaslStep {
  request: { encode(): Promise<Buffer> }
  response?: { decode(bytes: Buffer): Promise<unknown>; parse(decoded: unknown): Promise<unknown> }
}

type SaslMechanism = (
  credentials: object,
) => (context: {
  host: string
  port: number
  logger: Record<'debug' | 'error', (message: string) => void>
  saslAuthenticate(step: SaslStep): Promise<unknown>
}) => { authenticate(): Promise<void> }

const FILES = { plain: 'plain', 'scram-sha-256': 'scram256', 'scram-sha-512': 'scram512', oauthbearer: 'oauthBearer' }

export function saslMechanism(name: keyof typeof FILES): SaslMechanism {
  return internal(`broker/saslAuthenticator/${FILES[name]}`) as SaslMechanism
}
