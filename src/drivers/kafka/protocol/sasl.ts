import { messageOf, TsqrError } from '../../../support/errors'
import type { Logger } from '../../../support/logger'
import { forTerminal } from '../../../support/text'
import { Code } from './error-codes'
import { saslMechanism, type SaslStep } from './kafkajs'
import { type Request, saslAuthenticate, saslHandshake } from './requests'
import { RetriableError } from './retry'
import { bytes } from './wire'

/** kafkajs keeps the length in front of each message. */
const LENGTH_BYTES = 4
const LONGEST_REASON = 300

export type SaslOptions =
  | { mechanism: 'plain' | 'scram-sha-256' | 'scram-sha-512'; username: string; password: string }
  | { mechanism: 'oauthbearer'; token: () => Promise<string>; extensions?: Readonly<Record<string, string>> }

interface Peer {
  readonly address: { readonly host: string; readonly port: number }
  readonly name: string
  send<T>(request: Request<T>): Promise<T>
}

/** Logs connections in with one of kafkajs's mechanisms. */
export class Login {
  private state: 'untried' | 'working' | 'refused' = 'untried'

  constructor(
    private readonly sasl: SaslOptions,
    private readonly logger: Logger,
  ) {}

  /** Returns the session's lifetime in milliseconds, or 0 if it has none. */
  async authenticate(peer: Peer): Promise<number> {
    const { sasl, logger } = this
    const credentials = await credentialsOf(sasl)
    await agreeOn(sasl.mechanism.toUpperCase(), peer)

    let lifetimeMs = 0
    // kafkajs replaces any error with its own, even that of a connection lost in mid-login.
    let interruption: RetriableError | undefined
    let reason = ''
    const step = async ({ request, response }: SaslStep): Promise<unknown> => {
      const message = (await request.encode()).subarray(LENGTH_BYTES)
      const answer = await peer.send(saslAuthenticate({ message })).catch((error: unknown) => {
        if (error instanceof RetriableError) interruption = error
        throw error
      })
      // A broker turns a token down with a challenge and no error code, which kafkajs takes for success.
      const challenge = response ? '' : answer.message.toString()
      if (answer.errorCode !== Code.none || challenge) {
        reason = answer.errorMessage || challenge
        throw new Error('the broker refused the credentials')
      }
      lifetimeMs = answer.lifetimeMs
      return response?.parse(await response.decode(Buffer.concat(bytes.write(answer.message))))
    }

    const debug = (message: string): void => logger.debug(`kafkajs: ${message}.`)
    const context = { ...peer.address, logger: { debug, error: debug }, saslAuthenticate: step }
    try {
      await saslMechanism(sasl.mechanism)(credentials)(context).authenticate()
    } catch {
      throw interruption ?? this.refusal(peer, reason)
    }
    if (this.state === 'refused') logger.info(`The login works again at ${peer.name}.`)
    this.state = 'working'
    return lifetimeMs
  }

  /** Once a login has worked, a refusal may pass: a token is renewed late, or the broker's identity provider is down. */
  private refusal(peer: Peer, reason: string): Error {
    const { mechanism } = this.sasl
    const said = reason && `, which says: ${forTerminal(reason.slice(0, LONGEST_REASON)).replace(/\.$/, '')}`
    const what = mechanism === 'oauthbearer' ? 'the token' : 'the user name and password'
    const message = `SASL ${mechanism.toUpperCase()} authentication failed at ${peer.name}${said}. Check ${what}.`
    if (this.state === 'untried') return new TsqrError(message)
    if (this.state === 'working') this.logger.warn(`${message} Still trying.`)
    this.state = 'refused'
    return new RetriableError(message)
  }
}

async function credentialsOf(sasl: SaslOptions): Promise<object> {
  if (sasl.mechanism !== 'oauthbearer') return sasl
  try {
    const value = await sasl.token()
    return { oauthBearerProvider: () => ({ value, extensions: sasl.extensions }) }
  } catch (error) {
    throw new RetriableError(`Cannot get an OAUTHBEARER token: ${messageOf(error).replace(/\.$/, '')}.`)
  }
}

async function agreeOn(mechanism: string, peer: Peer): Promise<void> {
  const { errorCode, mechanisms } = await peer.send(saslHandshake({ mechanism }))
  if (errorCode === Code.none) return
  const remedy = mechanisms.length > 0 ? `Use ${mechanisms.join(' or ')}.` : 'Turn SASL off.'
  throw new TsqrError(`SASL ${mechanism} is not offered by ${peer.name}. ${remedy}`)
}
