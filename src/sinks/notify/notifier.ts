// --notify and --alertmanager. They only read what the stages have committed, so no receiver can hold a stage up.
import { once } from 'node:events'
import type { Options } from '../../config/options'
import { Cursor, readAll } from '../../log/cursor'
import type { Log } from '../../log/log'
import { OrderBook, decode, endsOf } from '../../runs/published'
import type { Run } from '../../runs/run'
import { type Incident, notifiedFormat, withheldFormat } from '../../serde/records/detection'
import { sleep } from '../../support/clock'
import { UnavailableError, unless } from '../../support/errors'
import { isAboutMuting, mutedUntil, standingOrders } from '../../topology/orders'
import { valueOf } from '../../topology/stage'
import { checkDetects } from '../incidents'
import { MOST_IN_A_POST, type NotifyContext, type Until, posterTo } from './post'
import { type Receiver, receiversOf } from './receivers'

const POLL_MS = 1000
const RETRY_MS = 1000

/** Call it before the run's tasks start. A receiver that is new to the run is told of what happens from then on. */
export async function prepareReceivers(context: NotifyContext, options: Options): Promise<Receiver[]> {
  const { run, log, logger } = context
  const receivers = receiversOf(options, run.manifest)
  if (receivers.length === 0) return []
  checkDetects(run)
  if ((run.manifest.origin === 'file' || run.manifest.replayOf !== null) && !options.notifyHistory) {
    logger.warn('The incidents of a file or a replay are not sent anywhere. Add --notify-history to send them.')
    return []
  }
  const [end] = await endsOf(log, run, 'incidents')
  for (const { id } of receivers)
    if ((await readProgress(log, run, id)) === null) await writeProgress(log, run, id, { offset: end, withheld: [] })
  return receivers
}

/** Of a live job's processes that name this receiver, one at a time posts to it. */
export async function notifyInTurn(receiver: Receiver, context: NotifyContext, until: Until): Promise<void> {
  const { run, log, clock } = context
  const failed = new AbortController()
  const fail = (error: unknown): void => failed.abort(error)
  const ended = AbortSignal.any([until.stop, failed.signal])
  let turn: AbortController | undefined
  let posting = Promise.resolve()
  async function postUntil(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await notify(receiver, context, { done: signal, stop: signal }).catch(unless(UnavailableError, null))
      await sleep(clock, RETRY_MS, signal)
    }
  }
  function onAssigned(partitions: readonly number[]): void {
    if (partitions.length === 0) turn?.abort()
    else if (turn?.signal.aborted !== false) {
      const signal = AbortSignal.any([(turn = new AbortController()).signal, ended])
      posting = posting.then(() => postUntil(signal)).catch(fail)
    }
  }
  const group = `${run.prefix}.${receiver.id}`
  const membership = await log.join({ group, topic: run.topic('incidents'), onAssigned, onFailed: fail })
  if (!ended.aborted) await once(ended, 'abort')
  await posting
  await membership.leave()
  failed.signal.throwIfAborted()
}

/** Reads a run's incidents and posts them to one receiver. Those that wait for it stay on their topic. */
export async function notify(receiver: Receiver, context: NotifyContext, until: Until): Promise<void> {
  const { run, log, clock } = context
  const [orders, postSome] = [new OrderBook(log, run), posterTo(receiver, context, until)]
  /** The openings and closings that the receiver has yet to accept, by their offsets. */
  const owed = new Map<number, Incident>()
  /** `offset` is that of the opening. */
  const open = new Map<string, { incident: Incident; offset: number }>()
  /** The incidents that the receiver has only just heard of, and when it may hear that they have closed. */
  const closableAtMs = new Map<string, number>()
  let mutes: ReturnType<typeof standingOrders> = []
  const isMuted = (key: string): boolean => mutedUntil(mutes, key, clock.wallMs()) !== null
  const isDue = ({ id, key, status }: Incident) => !isMuted(key) && (status === 'open' || !closableAtMs.has(id))

  async function readOrders(): Promise<void> {
    mutes = standingOrders((await orders.refresh()).filter(isAboutMuting))
    for (const [id, atMs] of closableAtMs) if (atMs <= clock.nowMs()) closableAtMs.delete(id)
  }

  /** False if it changes nothing that the receiver is owed. */
  function note(incident: Incident, offset: number, isOwed: boolean): boolean {
    const openedAt = open.get(incident.id)?.offset
    const isUnheard = openedAt !== undefined && owed.has(openedAt)
    if (incident.status === 'open') {
      open.set(incident.id, { incident, offset: openedAt ?? offset })
      if (isUnheard) owed.set(openedAt, incident)
      if (openedAt !== undefined) return false
    } else open.delete(incident.id)
    // No one hears of an incident that began and ended while its device was muted.
    if (isUnheard && isMuted(incident.key)) owed.delete(openedAt)
    else if (isOwed) owed.set(offset, incident)
    return isOwed
  }

  /** Posts those that need not wait, and takes them out. Null if it was stopped, or gave up, before all were accepted. */
  async function send(waiting: Map<number, Incident>): Promise<Incident[] | null> {
    const sent: Incident[] = []
    for (;;) {
      const due = [...waiting].filter(([, incident]) => isDue(incident))
      if (due.length === 0) return sent
      const accepted = await postSome(due.map(([, incident]) => incident))
      if (accepted === null) return null
      if (accepted === 0) await readOrders()
      for (const [offset, incident] of due.slice(0, accepted)) {
        sent.push(incident)
        waiting.delete(offset)
        if (waiting === owed && incident.status === 'open' && receiver.leastOpenMs > 0)
          closableAtMs.set(incident.id, clock.nowMs() + receiver.leastOpenMs)
      }
    }
  }

  const at = run.at({ channel: 'incidents', partition: 0 })
  const told = (await readProgress(log, run, receiver.id)) ?? { offset: 0, withheld: [] }
  const withheld = new Set(told.withheld)
  // What it was told before is read too, to learn which incidents are open.
  const cursor = new Cursor(log, at, await log.offsetOf(at, 'start'), { schemaIds: run.manifest.schemaIds })
  for (let repeatAtMs = -Infinity; !until.stop.aborted;) {
    const records = until.done.aborted ? await cursor.next() : await cursor.fetch(POLL_MS, until.stop)
    await readOrders()
    let hasNews = false
    for (const record of records ?? []) {
      const isOwed = record.offset >= told.offset || withheld.has(record.offset)
      hasNews = note(decode(run, 'incidents', valueOf(record)), record.offset, isOwed) || hasNews
    }
    if (records !== null && cursor.position < told.offset) continue
    const sent = await send(owed)
    if (sent === null) return
    if (hasNews || sent.length > 0)
      await writeProgress(log, run, receiver.id, { offset: cursor.position, withheld: [...owed.keys()] })
    if (receiver.repeatMs < Infinity && clock.nowMs() >= repeatAtMs) {
      repeatAtMs = clock.nowMs() + receiver.repeatMs
      const justSent = new Set(sent.map(({ id }) => id))
      const others = [...open.values()].filter(({ incident }) => !justSent.has(incident.id))
      if ((await send(new Map(others.map(({ offset, incident }) => [offset, incident])))) === null) return
    }
    if (records === null) return
    if (sent.length > 0 && sent.length < MOST_IN_A_POST) await sleep(clock, receiver.pauseMs, until.done)
  }
}

/** The receiver has accepted the incidents before `offset`, but for those at the offsets in `withheld`, which rise. */
type Progress = Readonly<{ offset: number; withheld: readonly number[] }>

/** From a compacted topic of its own. Null for a receiver that is new to the run. */
async function readProgress(log: Log, run: Run, receiver: string): Promise<Progress | null> {
  const latest = new Map<string, Buffer>()
  for await (const records of readAll(log, run.notified))
    for (const record of records) latest.set(String(record.key), valueOf(record))
  const [notified, withheld] = [latest.get(receiver), latest.get(`${receiver}/withheld`)]
  if (notified === undefined) return null
  let sum = 0
  const gaps = withheld ? withheldFormat.decode(withheld).gaps : []
  return { offset: notifiedFormat.decode(notified).offset, withheld: gaps.map((gap) => (sum += gap)) }
}

function writeProgress(log: Log, run: Run, receiver: string, { offset, withheld }: Progress): Promise<void> {
  const gaps = withheld.map((at, i) => at - (withheld[i - 1] ?? 0))
  return log.append([
    { ...run.notified, key: Buffer.from(`${receiver}/withheld`), value: withheldFormat.encode({ gaps }) },
    { ...run.notified, key: Buffer.from(receiver), value: notifiedFormat.encode({ offset }) },
  ])
}
