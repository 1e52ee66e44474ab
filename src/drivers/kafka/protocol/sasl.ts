import { messageOf, TsqrError } from '../../../support/errors'
import type { Logger } from '../../../support/logger'
import { forTerminal } from '../../../support/text'
import { Code, RetriableError } from './faults'
import { converse } from './kafkajs'
import { type Request, saslAuthenticate, saslHandshake } from './requests'

const LONGEST_REASON = 300

export type PasswordLogin = { mechanism: 'plain' | `scram-sha-${256 | 512}`; username: string; password: string }
type TokenLogin = { mechanism: 'oauthbearer'; token(): Promise<string>; extensions?: Readonly<Record<string, string>> }
export type SaslOptions = PasswordLogin | TokenLogin

/** Logs a connection in, and returns the session's lifetime in milliseconds, or 0 if it has none. */
export type Login = (broker: string, send: <T>(request: Request<T>) => Promise<T>) => Promise<number>

export function loginWith(sasl: SaslOptions, logger: Logger): Login {
  const [mechanism, hasToken] = [sasl.mechanism.toUpperCase(), sasl.mechanism === 'oauthbearer']
  let state: 'untried' | 'working' | 'refused' = 'untried'

  /** Once a login has worked, a refusal may pass: a token is renewed late, or the broker's identity provider is down. */
  function refusal(broker: string, reason: string): Error {
    const said = reason && `, which says: ${forTerminal(reason.slice(0, LONGEST_REASON)).replace(/\.$/, '')}`
    const what = hasToken ? 'the token' : 'the user name and password'
    const message = `SASL ${mechanism} authentication failed at ${broker}${said}. Check ${what}.`
    if (state === 'untried') return new TsqrError(message)
    if (state === 'working') logger.warn(`${message} Still trying.`)
    state = 'refused'
    return new RetriableError(message)
  }

  return async (broker, send) => {
    const credentials = await credentialsOf(sasl)
    const { errorCode, mechanisms } = await send(saslHandshake({ mechanism }))
    const remedy = mechanisms.length > 0 ? `Use ${mechanisms.join(' or ')}.` : 'Turn SASL off.'
    if (errorCode !== Code.NONE) throw new TsqrError(`SASL ${mechanism} is not offered by ${broker}. ${remedy}`)

    let lifetimeMs = 0
    const say = async (message: Buffer): Promise<Buffer> => {
      const answer = await send(saslAuthenticate({ message }))
      // A broker turns a token down with a challenge and no error code, which kafkajs takes for success.
      const challenge = hasToken ? answer.message.toString() : ''
      if (answer.errorCode !== Code.NONE || challenge) throw refusal(broker, answer.errorMessage || challenge)
      lifetimeMs = answer.lifetimeMs
      return answer.message
    }
    await converse(sasl.mechanism, credentials, say).catch((error: unknown) => {
      if (error instanceof TsqrError || error instanceof RetriableError) throw error
      logger.debug(`kafkajs: ${messageOf(error)}.`)
      throw refusal(broker, '')
    })
    if (state === 'refused') logger.info(`The login works again at ${broker}.`)
    state = 'working'
    return lifetimeMs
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
