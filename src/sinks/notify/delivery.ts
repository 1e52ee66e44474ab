// Reads a run's incidents and posts them to one receiver. Those that wait for it stay on their topic.
import { Cursor } from '../../log/cursor'
import type { Log } from '../../log/log'
import type { Run } from '../../runs/run'
import { type Incident, incidentFormat } from '../../serde/records/detection'
import { type Clock, sleep } from '../../support/clock'
import type { Logger } from '../../support/logger'
import { valueOf } from '../../topology/stage'
import { post } from './post'
import { readProgress, writeProgress } from './progress'
import type { Receiver } from './receivers'

const MOST_IN_A_POST = 1000
const POLL_MS = 1000
const FIRST_RETRY_MS = 500
const LONGEST_RETRY_MS = 30_000
/** How often a post is tried once a bounded run has nothing else left to do. */
const LAST_ATTEMPTS = 3

export interface NotifyContext {
  readonly run: Run
  readonly log: Log
  readonly logger: Logger
  readonly clock: Clock
}

export interface Until {
  /** No more incidents will come. Those that there are still go out. */
  readonly done: AbortSignal
  /** Leave the rest to the next process. */
  readonly stop: AbortSignal
}

export class Delivery {
  private readonly open = new Map<string, Incident>()
  private mostInAPost = MOST_IN_A_POST

  constructor(
    private readonly receiver: Receiver,
    private readonly context: NotifyContext,
    private readonly until: Until,
  ) {}

  async run(): Promise<void> {
    const { receiver, until } = this
    const { run, log, clock } = this.context
    const { schemaIds } = run.manifest
    const at = run.at({ channel: 'incidents', partition: 0 })
    const toldUpTo = (await readProgress(log, run, receiver.id)) ?? 0
    // What it was told before is read too, to learn which incidents are open.
    const cursor = new Cursor(log, at, await log.offsetOf(at, 'start'), { schemaIds })
    let repeatAtMs = -Infinity
    while (!until.stop.aborted) {
      const records = until.done.aborted ? await cursor.next() : await cursor.fetch(POLL_MS, until.stop)
      const news = (records ?? []).flatMap((record) => {
        const incident = incidentFormat.read(valueOf(record), schemaIds)
        return this.note(incident) && record.offset >= toldUpTo ? incident : []
      })
      if (news.length > 0) {
        if (!(await this.send(news))) return
        await writeProgress(log, run, receiver.id, cursor.position)
      }
      if (receiver.repeatMs < Infinity && cursor.position >= toldUpTo && clock.nowMs() >= repeatAtMs) {
        repeatAtMs = clock.nowMs() + receiver.repeatMs
        const sent = new Set(news)
        if (!(await this.send([...this.open.values()].filter((incident) => !sent.has(incident))))) return
      }
      if (records === null) return
      if (news.length > 0 && news.length < MOST_IN_A_POST) await sleep(clock, receiver.pauseMs, until.done)
    }
  }

  /** False for an update of an open incident. */
  private note(incident: Incident): boolean {
    if (incident.status !== 'open') {
      this.open.delete(incident.id)
      return true
    }
    const known = this.open.has(incident.id)
    this.open.set(incident.id, incident)
    return !known
  }

  /** False if it was stopped, or gave up, before all were accepted. */
  private async send(incidents: readonly Incident[]): Promise<boolean> {
    const { receiver, until } = this
    const { logger, clock } = this.context
    let [failures, lastAttempts] = [0, 0]
    for (let sent = 0; sent < incidents.length && !until.stop.aborted;) {
      const some = incidents.slice(sent, sent + this.mostInAPost)
      const failure = await post(receiver.url, receiver.body(some, clock.nowMs()), until.stop)
      if (failure === null) {
        if (failures > 0) logger.info(`${receiver.name}: the receiver takes incidents again.`)
        failures = lastAttempts = 0
        sent += some.length
        if (sent === incidents.length) return true
      } else if (failure.tooLarge && some.length > 1) {
        this.mostInAPost = Math.ceil(some.length / 2)
      } else if (until.done.aborted && ++lastAttempts === LAST_ATTEMPTS) {
        logger.warn(
          `${receiver.name}: some incidents were not delivered (${failure.reason}). tsqr incidents lists them.`,
        )
        return false
      } else await this.waitAfter(failure.reason, ++failures)
    }
    return incidents.length === 0
  }

  private async waitAfter(reason: string, failures: number): Promise<void> {
    const { done, stop } = this.until
    const { logger, clock } = this.context
    if (stop.aborted) return
    if (failures === 1) {
      logger.warn(
        `${this.receiver.name}: a post failed (${reason}). Incidents wait and are tried again. Check the URL.`,
      )
    }
    if (done.aborted) await sleep(clock, FIRST_RETRY_MS, stop)
    else await sleep(clock, Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (failures - 1)), done)
  }
}
