// A registry's HTTP server: how to reach it and log in, and what its failures mean.
import { type IncomingMessage, request as requestHttp } from 'node:http'
import { request as requestHttps } from 'node:https'
import { unescape } from 'node:querystring'
import { MAX_SCHEMA_BYTES, mebibytes } from '../../input/fields/limits'
import { parseOrNull } from '../../input/formats/json/parse'
import { messageOf, TsqrError, UnavailableError, UsageError } from '../../support/errors'
import { forTerminal } from '../../support/text'
import { secureContextOf, type TlsOptions } from '../../support/tls'

export interface RegistryOptions extends TlsOptions {
  /** The base of Confluent's API. It may hold `user:password@`. */
  readonly url: string
  readonly username?: string
  readonly password?: string
  /** A bearer token, in place of those. It is asked for at each request. */
  readonly token?: () => Promise<string>
  readonly headers?: Readonly<Record<string, string>>
  /** For a whole request. */
  readonly timeoutMs?: number
}

export interface Answer {
  /** The registry, for messages. It holds no credentials. */
  readonly name: string
  readonly path: string
  readonly status: number
  readonly text: string
  /** Empty unless the body is a JSON object. */
  readonly body: Readonly<Record<string, unknown>>
}

const MAX_ANSWER_BYTES = 2 * MAX_SCHEMA_BYTES
const MEDIA_TYPE = 'application/vnd.schemaregistry.v1+json'
const UNTRUSTED_CERTIFICATE = /CERT|UNABLE_TO_VERIFY/
const CLIENT_CERTIFICATE_REFUSED = /ALERT_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/

/** A GET, or with `body` a POST. */
export type Send = (path: string, body?: object) => Promise<Answer>

export function endpointOf(options: RegistryOptions): Send {
  const url = URL.canParse(options.url) ? new URL(options.url) : null
  // An unescaped / ? or # in a password would move the rest of it out of the credentials, and into messages.
  if (!url || !/^https?:$/.test(url.protocol) || `${url.pathname}${url.search}${url.hash}`.includes('@'))
    throw new UsageError('--registry must be a URL such as https://host:8081, with any password in it percent-encoded.')
  const { username = unescape(url.username), password = unescape(url.password), token, timeoutMs = 10_000 } = options
  const base = url.origin + url.pathname.replace(/\/+$/, '')
  const name = `The schema registry at ${base}`
  const settings = {
    headers: { accept: `${MEDIA_TYPE}, application/json`, ...options.headers },
    auth: username || password ? `${username}:${password}` : undefined,
    // A hosted registry often has a public certificate while its brokers have a private one, so --tls-ca only adds.
    secureContext: url.protocol === 'https:' ? secureContextOf(options, true) : undefined,
    // Requests are rare, and a kept connection that the server has since closed would look like an outage.
    agent: false,
  }
  const open = settings.secureContext ? requestHttps : requestHttp
  let hasLoggedIn = false

  async function exchange(path: string, signal: AbortSignal, body?: object): Promise<Answer> {
    const bearer = await token?.()
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = open(base + path, { ...settings, method: body ? 'POST' : 'GET', signal }, resolve)
      request.on('error', reject)
      if (bearer) request.setHeader('authorization', `Bearer ${bearer.trim()}`)
      if (body) request.setHeader('content-type', MEDIA_TYPE)
      request.end(body && JSON.stringify(body))
    })
    let text = ''
    for await (const chunk of response.setEncoding('utf8') as AsyncIterable<string>) {
      text += chunk
      if (text.length > MAX_ANSWER_BYTES) throw new Error(`its answer exceeds ${mebibytes(MAX_ANSWER_BYTES)}`)
    }
    return { name, path, status: response.statusCode ?? 0, text, body: Object(parseOrNull(text)) as Answer['body'] }
  }

  return async (path, body) => {
    const signal = AbortSignal.timeout(timeoutMs)
    const answer = await exchange(path, signal, body).catch((error: unknown) => {
      throw signal.aborted ? unavailable(name, `did not answer in ${timeoutMs / 1000} s`) : unreachable(name, error)
    })
    hasLoggedIn ||= answer.status === 200
    if (answer.status !== 401) return answer
    const given = token ? 'the token' : settings.auth && 'the username or password'
    const problem = given ? `refused ${given}` : 'wants a username and password, or a token'
    const message = `${name} ${problem} (HTTP 401). Check the credentials for --registry.`
    // Once a login has worked, a refusal may pass, as when a token is renewed late.
    throw hasLoggedIn ? new UnavailableError(message) : new TsqrError(message)
  }
}

export function unexpected({ name, status, path }: Answer, referencePath?: string): TsqrError {
  if (status === 403)
    return new TsqrError(`${name} denied access to ${path} (HTTP 403). Grant that to the user of --registry.`)
  if (status >= 500 || status === 429) return unavailable(name, `answered HTTP ${status}`)
  if (referencePath) return unavailable(name, `answered HTTP ${status} for the referenced schema ${referencePath}`)
  const remedy = 'Check the path in --registry, and any proxy.'
  return new UnavailableError(`${name} gave an answer (HTTP ${status}) that is not a registry's. ${remedy}`)
}

function unreachable(name: string, error: unknown): TsqrError {
  const { code = '' } = error as NodeJS.ErrnoException
  if (CLIENT_CERTIFICATE_REFUSED.test(code))
    return new TsqrError(`${name} wants a client certificate that it trusts (${code}). Give --tls-cert and --tls-key.`)
  if (UNTRUSTED_CERTIFICATE.test(code))
    return new TsqrError(`${name} has a certificate that is not trusted (${code}). Give its CA with --tls-ca.`)
  return unavailable(name, `cannot be reached (${code || forTerminal(messageOf(error))})`)
}

function unavailable(name: string, problem: string): UnavailableError {
  return new UnavailableError(`${name} ${problem}. Check that it is running, and that --registry names it.`)
}
