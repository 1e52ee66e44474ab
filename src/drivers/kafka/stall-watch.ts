import { setTimeout as sleep } from 'node:timers/promises'
import { Connection, type ConnectionSettings, type ConnectionWatcher } from './protocol/connection'

/** An answer that is this overdue sets off a probe. */
const PROBE_AFTER_MS = 2000
/** Once a probe is answered, the overdue answer has this much longer, and as long again as the probe took. */
const LAST_CHANCE_MS = 1000
/** A healthy broker holds a write back while it waits for a replica that is slow or has just died. */
const SLOWEST_WRITE_MS = 11_000
const WARN_AFTER_MS = 3500
const PROBE_PAUSE_MS = 250

interface AnsweredProbe {
  /** Tells the silence that it was made for from a later one. */
  readonly silentSince: number
  /** How overdue the answer may now get. */
  readonly dropAtMs: number
}

/**
 * Notices connections that a network has dropped without a word. A broker that is only busy is slow on every
 * connection, so a silent one is given up only once a new connection to the same broker has been answered.
 */
export class StallWatch implements ConnectionWatcher {
  private readonly probes = new WeakMap<Connection, AnsweredProbe>()
  /** The probe under way to each broker. */
  private readonly probing = new Map<string, Connection>()
  private readonly warned = new Set<string>()

  constructor(
    private readonly connections: ReadonlySet<Connection>,
    private readonly settings: ConnectionSettings,
  ) {}

  onWaiting(connection: Connection): void {
    const { broker, overdueMs, silentSince, awaitsReplicas } = connection
    if (overdueMs < PROBE_AFTER_MS) return
    const probe = this.probes.get(connection)
    if (probe?.silentSince === silentSince) {
      if (overdueMs >= Math.max(probe.dropAtMs, awaitsReplicas ? SLOWEST_WRITE_MS : 0)) this.dropSilent(connection)
      return
    }
    void this.probe(connection)
    const isHeard = (other: Connection): boolean =>
      other.broker === broker && !other.closed && other.heardAt > silentSince
    if (overdueMs >= WARN_AFTER_MS && ![...this.connections].some(isHeard))
      this.warnOnce(broker, 'It is frozen or overloaded, or the network is down. Still trying.')
  }

  onAnswer({ broker }: Connection): void {
    if (this.warned.delete(broker)) this.settings.logger.info(`The Kafka broker at ${broker} answers again.`)
  }

  stop(): void {
    for (const probe of this.probing.values()) probe.close()
  }

  private async probe(suspect: Connection): Promise<void> {
    const { broker, silentSince, overdueMs } = suspect
    if (this.probing.has(broker)) return
    const probe = new Connection(suspect.address, this.settings)
    this.probing.set(broker, probe)
    if (await probe.opened()) {
      const tookMs = suspect.overdueMs - overdueMs
      this.probes.set(suspect, { silentSince, dropAtMs: suspect.overdueMs + tookMs + LAST_CHANCE_MS })
    } else {
      await sleep(PROBE_PAUSE_MS)
    }
    probe.close()
    this.probing.delete(broker)
  }

  /** What dropped one connection has likely dropped the others that are silent, and those that are idle. */
  private dropSilent({ broker, silentSince }: Connection): void {
    this.warnOnce(broker, 'It answers on a new connection, so the network dropped the old one. Connecting again.')
    for (const other of this.connections)
      if (other.heardAt <= silentSince && (other.idle || other.broker === broker)) other.close()
  }

  private warnOnce(broker: string, explanation: string): void {
    if (this.warned.has(broker)) return
    this.warned.add(broker)
    this.settings.logger.warn(`The Kafka broker at ${broker} has stopped answering. ${explanation}`)
  }
}
