/** Every reach into the internals of kafkajs, whose version is pinned for that reason. */
import { createRequire } from 'node:module'

const load = createRequire(__filename)
const internal = (path: string): unknown => load(`kafkajs/src/${path}`)

interface Api {
  request: (fields: unknown) => { apiKey: number; apiName: string; encode(): Promise<{ buffer: Buffer }> }
  decode: (body: Buffer) => Promise<unknown>
}

type Decoding = Pick<Api, 'decode'>

/** @param name The name of its folder in kafkajs. */
export function loadApi(name: string, version: number): Api {
  const folder = `protocol/requests/${name}/v${version}`
  const response = internal(`${folder}/response`) as Decoding | ((fields: object) => Decoding)
  const { decode } = typeof response === 'function' ? response({}) : response
  return { request: internal(`${folder}/request`) as Api['request'], decode }
}

/** For the requests that kafkajs lacks. */
interface Encoder extends Record<`writeInt${8 | 16 | 32}`, (value: number) => Encoder> {
  writeString(text: string | null): Encoder
  writeUVarIntString(text: string): Encoder
  readonly buffer: Buffer
}
export const Encoder = internal('protocol/encoder') as new () => Encoder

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

export const saslMechanisms = {
  plain: internal('broker/saslAuthenticator/plain') as SaslMechanism,
  'scram-sha-256': internal('broker/saslAuthenticator/scram256') as SaslMechanism,
  'scram-sha-512': internal('broker/saslAuthenticator/scram512') as SaslMechanism,
  oauthbearer: internal('broker/saslAuthenticator/oauthBearer') as SaslMechanism,
}

interface Codec<T> {
  encode(value: T & { version: number }): Buffer
  decode(bytes: Buffer): T | null
}

export const { MemberMetadata, MemberAssignment } = internal('consumer/assignerProtocol') as {
  MemberMetadata: Codec<{ topics: string[]; userData: Buffer | null }>
  MemberAssignment: Codec<{ assignment: Record<string, number[] | undefined> }>
}
