import { type IncomingMessage, request as requestHttp } from 'node:http'
import { request as requestHttps, type RequestOptions } from 'node:https'
import { unescape } from 'node:querystring'
import type { SecureContext } from 'node:tls'
import { MAX_SCHEMA_BYTES } from '../../input/fields/limits'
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
  readonly path: string
  readonly status: number
  readonly text: string
  /** Empty unless the body is a JSON object. */
  readonly body: Readonly<Record<string, unknown>>
}

const TIMEOUT_MS = 10_000
const MAX_ANSWER_BYTES = 2 * MAX_SCHEMA_BYTES
const MEDIA_TYPE = 'application/vnd.schemaregistry.v1+json'
const UNTRUSTED_CERTIFICATE = /CERT|UNABLE_TO_VERIFY/
const CLIENT_CERTIFICATE_REFUSED = /ALERT_.*(CERTIFICATE|UNKNOWN_CA|HANDSHAKE_FAILURE)/

/** A registry's HTTP server: how to reach it and log in, and what its failures mean. */
export class RegistryEndpoint {
  /** For messages. It holds no credentials. */
  readonly name: string
  private readonly base: string
  // Hidden even from a logger that is handed this object.
  readonly #request: RequestOptions & { secureContext?: SecureContext }
  readonly #token: RegistryOptions['token']
  private readonly timeoutMs: number
  private hasLoggedIn = false

  constructor({ url, username, password, token, headers, timeoutMs = TIMEOUT_MS, ...tls }: RegistryOptions) {
    const parsed = URL.canParse(url) ? new URL(url) : null
    // An unescaped / ? or # in a password would move the rest of it out of the credentials, and into messages.
    if (
      !parsed ||
      !/^https?:$/.test(parsed.protocol) ||
      `${parsed.pathname}${parsed.search}${parsed.hash}`.includes('@')
    ) {
      throw new UsageError(
        '--registry must be a URL such as https://host:8081, with any password in it percent-encoded.',
      )
    }
    const credentials = `${username ?? unescape(parsed.username)}:${password ?? unescape(parsed.password)}`
    this.#request = {
      headers: { accept: `${MEDIA_TYPE}, application/json`, ...headers },
      auth: credentials === ':' ? undefined : credentials,
      // A hosted registry often has a public certificate while its brokers have a private one, so --tls-ca only adds.
      secureContext: parsed.protocol === 'https:' ? secureContextOf(tls, true) : undefined,
      // Requests are rare, and a kept connection that the server has since closed would look like an outage.
      agent: false,
    }
    this.#token = token
    this.base = parsed.origin + parsed.pathname.replace(/\/+$/, '')
    this.name = `The schema registry at ${this.base}`
    this.timeoutMs = timeoutMs
  }

  /** A GET, or with `body` a POST. */
  async send(path: string, body?: object): Promise<Answer> {
    const signal = AbortSignal.timeout(this.timeoutMs)
    const answer = await this.exchange(path, signal, body).catch((error: unknown) => {
      throw signal.aborted ? this.unavailable(`did not answer in ${this.timeoutMs / 1000} s`) : this.unreachable(error)
    })
    if (answer.status === 401) throw this.refusedLogin()
    this.hasLoggedIn ||= answer.status === 200
    return answer
  }

  unexpected({ status, path }: Answer, referencePath?: string): TsqrError {
    if (status === 403) {
      return new TsqrError(`${this.name} denied access to ${path} (HTTP 403). Grant that to the user of --registry.`)
    }
    if (status >= 500 || status === 429) return this.unavailable(`answered HTTP ${status}`)
    if (referencePath) return this.unavailable(`answered HTTP ${status} for the referenced schema ${referencePath}`)
    return new UnavailableError(
      `${this.name} gave an answer (HTTP ${status}) that is not a registry's. Check the path in --registry, and any proxy.`,
    )
  }

  /** Once a login has worked, a refusal may pass, as when a token is renewed late. */
  private refusedLogin(): TsqrError {
    const given = this.#token ? 'the token' : this.#request.auth && 'the username or password'
    const problem = given ? `refused ${given}` : 'wants a username and password, or a token'
    const message = `${this.name} ${problem} (HTTP 401). Check the credentials for --registry.`
    return this.hasLoggedIn ? new UnavailableError(message) : new TsqrError(message)
  }

  private async exchange(path: string, signal: AbortSignal, body?: object): Promise<Answer> {
    const token = await this.#token?.()
    const send = this.base.startsWith('https:') ? requestHttps : requestHttp
    const response = await new Promise<IncomingMessage>((resolve, reject) => {
      const request = send(this.base + path, { ...this.#request, method: body ? 'POST' : 'GET', signal }, resolve)
      request.on('error', reject)
      if (token) request.setHeader('authorization', `Bearer ${token.trim()}`)
      if (body) request.setHeader('content-type', MEDIA_TYPE)
      request.end(body && JSON.stringify(body))
    })
    return readAnswer(path, response)
  }

  private unreachable(error: unknown): TsqrError {
    const { code } = error as NodeJS.ErrnoException
    if (CLIENT_CERTIFICATE_REFUSED.test(code ?? '')) {
      return new TsqrError(
        `${this.name} wants a client certificate that it trusts (${code}). Give --tls-cert and --tls-key.`,
      )
    }
    if (code === undefined || !UNTRUSTED_CERTIFICATE.test(code)) {
      return this.unavailable(`cannot be reached (${code ?? forTerminal(messageOf(error))})`)
    }
    return new TsqrError(`${this.name} has a certificate that is not trusted (${code}). Give its CA with --tls-ca.`)
  }

  private unavailable(problem: string): UnavailableError {
    return new UnavailableError(`${this.name} ${problem}. Check that it is running, and that --registry names it.`)
  }
}

async function readAnswer(path: string, response: IncomingMessage): Promise<Answer> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of response as AsyncIterable<Buffer>) {
    if ((size += chunk.length) > MAX_ANSWER_BYTES) throw new Error(`its answer exceeds ${MAX_ANSWER_BYTES >> 20} MiB`)
    chunks.push(chunk)
  }
  const answer = { path, status: response.statusCode ?? 0, text: Buffer.concat(chunks).toString() }
  try {
    return { ...answer, body: Object(JSON.parse(answer.text)) as Answer['body'] }
  } catch {
    return { ...answer, body: {} }
  }
}
