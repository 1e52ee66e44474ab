// Reads a run's incidents and posts them to one receiver. Those that wait for it stay on their topic.
import { Cursor } from '../../log/cursor'
import type { Log } from '../../log/log'
import { OrderBook } from '../../runs/order-book'
import { decode } from '../../runs/published'
import type { Run } from '../../runs/run'
import type { Incident } from '../../serde/records/detection'
import { type Clock, sleep } from '../../support/clock'
import type { Logger } from '../../support/logger'
import { isAboutMuting, mutedUntil, standingOrders } from '../../topology/orders'
import { valueOf } from '../../topology/stage'
import { type PostFailure, post } from './post'
import { readProgress, writeProgress } from './progress'
import type { Receiver } from './receivers'

const MOST_IN_A_POST = 1000
const POLL_MS = 1000
/** The chat services take one post a second. */
const LEAST_PAUSE_MS = 1000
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
  /** The openings and closings that the receiver has yet to accept, by their offsets. */
  private readonly owed = new Map<number, Incident>()
  /** `offset` is that of the opening. */
  private readonly open = new Map<string, { incident: Incident; offset: number }>()
  /** The incidents that the receiver has only just heard of, and when it may hear that they have closed. */
  private readonly closableAtMs = new Map<string, number>()
  private readonly orders: OrderBook
  private isMuted: (key: string) => boolean = () => false
  private mostInAPost = MOST_IN_A_POST
  private postedAtMs = -Infinity
  private failures = 0
  private lastAttempts = 0

  constructor(
    private readonly receiver: Receiver,
    private readonly context: NotifyContext,
    private readonly until: Until,
  ) {
    this.orders = new OrderBook(context.log, context.run)
  }

  async run(): Promise<void> {
    const { receiver, until, owed } = this
    const { run, log, clock } = this.context
    const { schemaIds } = run.manifest
    const at = run.at({ channel: 'incidents', partition: 0 })
    const told = (await readProgress(log, run, receiver.id)) ?? { offset: 0, withheld: [] }
    const withheld = new Set(told.withheld)
    // What it was told before is read too, to learn which incidents are open.
    const cursor = new Cursor(log, at, await log.offsetOf(at, 'start'), { schemaIds })
    let repeatAtMs = -Infinity
    while (!until.stop.aborted) {
      const records = until.done.aborted ? await cursor.next() : await cursor.fetch(POLL_MS, until.stop)
      await this.readOrders()
      let hasNews = false
      for (const record of records ?? []) {
        const isOwed = record.offset >= told.offset || withheld.has(record.offset)
        hasNews = this.note(decode(run, 'incidents', valueOf(record)), record.offset, isOwed) || hasNews
      }
      if (records !== null && cursor.position < told.offset) continue
      const sent = await this.send(owed)
      if (sent === null) return
      if (hasNews || sent.length > 0)
        await writeProgress(log, run, receiver.id, { offset: cursor.position, withheld: [...owed.keys()] })
      if (receiver.repeatMs < Infinity && clock.nowMs() >= repeatAtMs) {
        repeatAtMs = clock.nowMs() + receiver.repeatMs
        const justSent = new Set(sent.map(({ id }) => id))
        const others = [...this.open.values()].filter(({ incident }) => !justSent.has(incident.id))
        const repeats = new Map(others.map(({ offset, incident }) => [offset, incident]))
        if ((await this.send(repeats)) === null) return
      }
      if (records === null) return
      if (sent.length > 0 && sent.length < MOST_IN_A_POST) await sleep(clock, receiver.pauseMs, until.done)
    }
  }

  private async readOrders(): Promise<void> {
    const mutes = standingOrders((await this.orders.refresh()).filter(isAboutMuting))
    const [nowMs, wallMs] = [this.context.clock.nowMs(), this.context.clock.wallMs()]
    this.isMuted = (key) => mutedUntil(mutes, key, wallMs) !== null
    for (const [id, atMs] of this.closableAtMs) if (atMs <= nowMs) this.closableAtMs.delete(id)
  }

  /** False if it changes nothing that the receiver is owed. */
  private note(incident: Incident, offset: number, isOwed: boolean): boolean {
    const { open, owed } = this
    const openedAt = open.get(incident.id)?.offset
    const isUnheard = openedAt !== undefined && owed.has(openedAt)
    if (incident.status === 'open') {
      open.set(incident.id, { incident, offset: openedAt ?? offset })
      if (isUnheard) owed.set(openedAt, incident)
      if (openedAt !== undefined) return false
    } else open.delete(incident.id)
    // No one hears of an incident that began and ended while its device was muted.
    if (isUnheard && this.isMuted(incident.key)) owed.delete(openedAt)
    else if (isOwed) owed.set(offset, incident)
    return isOwed
  }

  /** Posts those that need not wait, and takes them out. Null if it was stopped, or gave up, before all were accepted. */
  private async send(waiting: Map<number, Incident>): Promise<Incident[] | null> {
    const { receiver, until, closableAtMs } = this
    const { logger, clock } = this.context
    const isDue = ({ id, key, status }: Incident): boolean =>
      !this.isMuted(key) && (status === 'open' || !closableAtMs.has(id))
    const sent: Incident[] = []
    for (;;) {
      const some = [...waiting].filter(([, incident]) => isDue(incident)).slice(0, this.mostInAPost)
      if (some.length === 0) return sent
      const pauseMs = this.failures === 0 ? this.postedAtMs + LEAST_PAUSE_MS - clock.nowMs() : 0
      if (pauseMs > 0) await sleep(clock, pauseMs, until.stop)
      if (until.stop.aborted) return null
      const incidents = some.map(([, incident]) => incident)
      const failure = await post(receiver.url, receiver.body(incidents, clock.wallMs()), until.stop)
      this.postedAtMs = clock.nowMs()
      if (failure === null) {
        if (this.failures > 0) logger.info(`${receiver.name}: the receiver takes incidents again.`)
        this.failures = this.lastAttempts = 0
        sent.push(...incidents)
        for (const [offset, { id, status }] of some) {
          waiting.delete(offset)
          if (waiting === this.owed && status === 'open' && receiver.leastOpenMs > 0)
            closableAtMs.set(id, clock.nowMs() + receiver.leastOpenMs)
        }
      } else if (failure.tooLarge && some.length > 1) this.mostInAPost = Math.ceil(some.length / 2)
      else if (await this.waitAfter(failure)) await this.readOrders()
      else return null
    }
  }

  /** False if it gives up. */
  private async waitAfter({ reason, retryAfterMs }: PostFailure): Promise<boolean> {
    if (this.until.stop.aborted) return false
    const { name } = this.receiver
    const { done, stop } = this.until
    const { logger, clock } = this.context
    if (++this.failures === 1)
      logger.warn(
        `${name}: a post failed (${reason}). Incidents wait and are tried again.${retryAfterMs ? '' : ' Check the URL.'}`,
      )
    const isLast = done.aborted && ++this.lastAttempts === LAST_ATTEMPTS
    const allowedAtMs = clock.nowMs() + retryAfterMs
    const backOffMs = Math.min(LONGEST_RETRY_MS, FIRST_RETRY_MS * 2 ** (this.failures - 1))
    await sleep(clock, Math.max(retryAfterMs, backOffMs), done)
    if (!done.aborted || stop.aborted) return true
    const waitMs = Math.max(FIRST_RETRY_MS, allowedAtMs - clock.nowMs())
    if (isLast || waitMs > LONGEST_RETRY_MS) {
      logger.warn(`${name}: some incidents were not delivered (${reason}). tsqr incidents lists them.`)
      return false
    }
    await sleep(clock, waitMs, stop)
    return true
  }
}
