import net from 'node:net'
import tls from 'node:tls'
import { release } from '../../../kernels/buffer-pool'
import { messageOf, TsqrError } from '../../../support/errors'
import type { Logger } from '../../../support/logger'
import type { Broker } from './broker'
import { ConnectionFault, HangUp, UnservedError } from './faults'
import { readFrames } from './frames'
import { apiVersions, type Request } from './requests'
import type { Login } from './sasl'
import { decode, int16, int32, pieces, string, struct } from './wire'

const HANDSHAKE_TIMEOUT_MS = 4000
const REQUEST_TIMEOUT_MS = 15_000
/** Waiting is counted in ticks, which a busy or frozen process misses, so that it blames no broker for its own delay. */
const TICK_MS = 250
/** The requests that a broker answers without waiting for other brokers. */
const ANSWERED_ALONE = /^(Fetch|Metadata|ListOffsets|Heartbeat|FindCoordinator|JoinGroup|Describe\w+)$/
/** A request up to this size is cheaper to copy than to write piece by piece. */
const COPIED_BYTES = 8192
const HEADER = struct({ apiKey: int16, apiVersion: int16, correlationId: int32, clientId: string })
const TLS_ALERT = 0x15
const CERTIFICATE_FAULT = /CERT|SIGNATURE|ISSUER|INVALID_CA|INVALID_PURPOSE|^ERR_SSL_/

export interface Address {
  readonly host: string
  readonly port: number
}

/** What all the connections of one client share. */
export interface Client {
  readonly clientId: string
  readonly tls?: tls.SecureContext
  readonly login?: Login
  readonly logger: Logger
  /** Those that are open. */
  readonly connections: Set<Connection>
  closedBy?: Error
}

export function formatAddress({ host, port }: Address): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`
}

type Pending = Readonly<{ request: Request<unknown>; resolve(answer: unknown): void; reject(error: Error): void }>

/** One socket to one broker, which answers in order. Any fault ends it for good. */
export class Connection {
  /** When bytes last came. */
  heardAt = performance.now()
  /** When it began to wait for the next bytes. */
  silentSince = this.heardAt
  /** How late those are, beyond what the broker may take on purpose. */
  overdueMs = 0
  /** How late they may get, once a probe has shown that the broker is not to blame. */
  dropAtMs = Infinity
  failure: Error | null = null
  /** Resolves when the handshake has passed or failed. */
  readonly ready: Promise<void>
  private readonly name: string
  private readonly socket: net.Socket
  private readonly pending: Pending[] = []
  private versions = new Map<number, { minVersion: number; maxVersion: number }>()
  /** Requests are numbered from 0, and answered in order. */
  private answered = 0
  private timer: NodeJS.Timeout | undefined
  private expiresAt = Infinity
  private established = false
  private throttledUntil = -Infinity

  constructor(readonly broker: Broker) {
    broker.client.connections.add(this)
    this.name = `the Kafka broker at ${formatAddress(broker.address)}`
    this.socket = this.dial(broker.address)
    this.ready = this.handshake().catch((error: unknown) => this.close(error as Error))
  }

  /** False once it has failed, or its SASL session is near its end. */
  get usable(): boolean {
    return this.failure === null && performance.now() < this.expiresAt
  }

  get idle(): boolean {
    return this.established && this.pending.length === 0
  }

  /** Whether the answer that is next may have to wait for other brokers, as that to a write does. */
  get awaitsReplicas(): boolean {
    return !ANSWERED_ALONE.test(this.pending.at(0)?.request.apiName ?? '')
  }

  async send<T>(request: Request<T>): Promise<T> {
    await this.ready
    if (this.failure) throw this.failure
    const { apiName, apiKey, apiVersion } = request
    const range = this.versions.get(apiKey)
    if (range && range.minVersion <= apiVersion && apiVersion <= range.maxVersion) return this.exchange(request)
    throw new UnservedError(`Version ${apiVersion} of ${apiName} is not served by ${this.name}. Use Kafka 2.4 to 4.x.`)
  }

  close(reason: Error = new ConnectionFault(`The connection to ${this.name} was closed.`)): void {
    if (this.failure) return
    this.failure = reason
    this.broker.client.connections.delete(this)
    clearInterval(this.timer)
    this.socket.destroy()
    if (this.pending.length > 0) this.broker.client.logger.debug(reason.message)
    for (const request of this.pending.splice(0)) request.reject(reason)
  }

  private dial({ host, port }: Address): net.Socket {
    const frames = readFrames(this.receive.bind(this), this.refuseNonsense.bind(this))
    let space = frames.next().value
    const onread: net.OnReadOpts = {
      buffer: () => space,
      callback: (bytes) => {
        this.heardAt = performance.now()
        space = frames.next(bytes).value
        this.restartWait()
        return true
      },
    }
    const target = { host, port, onread }
    const secureContext = this.broker.client.tls
    const socket = secureContext
      ? tls.connect({ ...target, secureContext, servername: net.isIP(host) ? undefined : host })
      : net.connect(target)
    const hangUp = (): void => this.close(new HangUp(`The connection was dropped by ${this.name}.`))
    return socket
      .setNoDelay(true)
      .setKeepAlive(true, 60_000)
      .on('end', hangUp)
      .on('close', hangUp)
      .on('error', (error: NodeJS.ErrnoException) =>
        error.code === 'ECONNRESET' || error.code === 'EPIPE' ? hangUp() : this.close(this.explain(error)),
      )
  }

  private explain(error: NodeJS.ErrnoException & { reason?: string }): Error {
    const code = error.code ?? messageOf(error)
    // Once a handshake has passed, a TLS error is damage on the way and not a matter of settings.
    const isPassing = this.versions.size > 0 || !CERTIFICATE_FAULT.test(code)
    if (isPassing) return new ConnectionFault(`Cannot reach ${this.name} (${code}).`)
    const remedy = code.includes('ALERT')
      ? 'It may want a client certificate, or not trust the one given.'
      : 'Check the CA certificate and the host name, and that this port speaks TLS.'
    return new TsqrError(`TLS failed with ${this.name}: ${error.reason ?? error.message} (${code}). ${remedy}`)
  }

  private refuseNonsense(firstByte?: number): void {
    if (firstByte === TLS_ALERT) this.close(new TsqrError(`TLS is off, but ${this.name} expects it. Turn TLS on.`))
    else this.close(new ConnectionFault(`What answers as ${this.name} does not speak Kafka's protocol.`))
  }

  private async handshake(): Promise<void> {
    const offered = await this.exchange(apiVersions({}))
    this.versions = new Map(offered.apis.map((api) => [api.apiKey, api]))
    const startedAt = performance.now()
    const lifetimeMs = await this.broker.client.login?.(this.name, (request) => this.exchange(request))
    if (lifetimeMs) this.expiresAt = startedAt + 0.8 * lifetimeMs
    this.established = true
  }

  private exchange<T>(request: Request<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      if (this.failure) throw this.failure
      const correlationId = (this.answered + this.pending.length) | 0
      const header = HEADER.write({ ...request, correlationId, clientId: this.broker.client.clientId })
      const frame = pieces.write([...header, ...request.body])
      if (this.pending.push({ request, resolve, reject }) === 1) this.restartWait()
      this.socket.cork()
      for (const piece of frame[0].readInt32BE() > COPIED_BYTES ? frame : [Buffer.concat(frame)])
        this.socket.write(piece)
      this.socket.uncork()
    })
  }

  private receive(frame: Buffer): void {
    if (this.pending.length === 0 || frame.readInt32BE() !== (this.answered++ | 0)) {
      this.refuseNonsense()
      return
    }
    const [answered] = this.pending.splice(0, 1)
    const { apiName, response } = answered.request
    try {
      const answer = decode(response, frame, 4) as { throttleMs?: number }
      // For so long, a quota makes the broker ignore this connection.
      this.throttledUntil = this.heardAt + (answer.throttleMs ?? 0)
      answered.resolve(answer)
    } catch (error) {
      answered.reject(new TsqrError(`Cannot read the answer to ${apiName} from ${this.name}: ${messageOf(error)}.`))
    }
    release(frame)
    if (this.established) this.broker.onAnswer()
    if (this.idle && !this.usable) this.close()
  }

  /** A request's time starts when those before it have been answered, and again with each part of its answer. */
  private restartWait(): void {
    if (this.pending.length === 0) {
      clearInterval(this.timer)
      this.timer = undefined
      return
    }
    this.silentSince = performance.now()
    this.dropAtMs = Infinity
    this.overdueMs = -this.pending[0].request.waitMs - Math.max(0, this.throttledUntil - this.silentSince)
    this.timer ??= setInterval(() => this.tick(), TICK_MS)
  }

  private tick(): void {
    this.overdueMs += TICK_MS
    const timeoutMs = this.established ? REQUEST_TIMEOUT_MS : HANDSHAKE_TIMEOUT_MS
    if (this.overdueMs >= timeoutMs)
      this.close(new ConnectionFault(`No answer came from ${this.name} in ${timeoutMs / 1000} s.`))
    else if (this.established) this.broker.onWaiting(this)
  }
}
