import { setTimeout as sleep } from 'node:timers/promises'
import { type Address, type Client, Connection, formatAddress } from './connection'
import type { Request } from './requests'

/** An answer that is this overdue sets off a probe. */
const PROBE_AFTER_MS = 2000
/** Once a probe is answered, the overdue answer has this much longer, and as long again as the probe took. */
const LAST_CHANCE_MS = 1000
/** A healthy broker holds a write back while it waits for a replica that is slow or has just died. */
const SLOWEST_WRITE_MS = 11_000
const WARN_AFTER_MS = 3500
const PROBE_PAUSE_MS = 250

/**
 * A broker serves a connection one request at a time, so requests that may wait each travel in a lane: a connection
 * with a name of its own. A network may drop one without a word, but a broker that is only busy is slow on them all.
 * So a silent connection is given up only once a new one, the probe, has been answered.
 */
export class Broker {
  private readonly lanes = new Map<string, Connection>()
  private probing = false
  private warned = false

  constructor(
    readonly address: Address,
    readonly client: Client,
  ) {}

  /** The default lane is for requests that are answered at once. */
  async send<T>(request: Request<T>, lane = 'quick'): Promise<T> {
    if (this.client.closedBy) throw this.client.closedBy
    let connection = this.lanes.get(lane)
    if (!connection?.usable) {
      if (connection?.idle) connection.close()
      this.lanes.set(lane, (connection = new Connection(this)))
    }
    return connection.send(request)
  }

  closeLane(lane: string): void {
    this.lanes.get(lane)?.close()
    this.lanes.delete(lane)
  }

  /** Called at each tick while a connection that is past its handshake awaits an answer. */
  onWaiting(suspect: Connection): void {
    const { overdueMs, dropAtMs, silentSince } = suspect
    if (overdueMs >= dropAtMs) this.dropSilent(silentSince)
    if (overdueMs < PROBE_AFTER_MS || dropAtMs < Infinity) return
    if (!this.probing) void this.probe(suspect)
    const isHeard = [...this.lanes.values()].some((other) => !other.failure && other.heardAt > silentSince)
    if (overdueMs >= WARN_AFTER_MS && !isHeard)
      this.warnOnce('It is frozen or overloaded, or the network is down. Still trying.')
  }

  onAnswer(): void {
    if (this.warned) this.client.logger.info(`The Kafka broker at ${formatAddress(this.address)} answers again.`)
    this.warned = false
  }

  private async probe(suspect: Connection): Promise<void> {
    const { silentSince, overdueMs, awaitsReplicas } = suspect
    this.probing = true
    const probe = new Connection(this)
    await probe.ready
    if (probe.failure) await sleep(PROBE_PAUSE_MS)
    else if (suspect.silentSince === silentSince) {
      const tookMs = suspect.overdueMs - overdueMs
      suspect.dropAtMs = Math.max(suspect.overdueMs + tookMs + LAST_CHANCE_MS, awaitsReplicas ? SLOWEST_WRITE_MS : 0)
    }
    probe.close()
    this.probing = false
  }

  /** What dropped one connection has likely dropped the others that are silent, and those that are idle. */
  private dropSilent(silentSince: number): void {
    this.warnOnce('It answers on a new connection, so the network dropped the old one. Connecting again.')
    for (const other of this.client.connections)
      if (other.heardAt <= silentSince && (other.idle || other.broker === this)) other.close()
  }

  private warnOnce(explanation: string): void {
    const problem = `The Kafka broker at ${formatAddress(this.address)} has stopped answering.`
    if (!this.warned) this.client.logger.warn(`${problem} ${explanation}`)
    this.warned = true
  }
}
