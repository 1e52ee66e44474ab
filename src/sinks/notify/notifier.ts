// --notify and --alertmanager. They only read what the stages have committed, so no receiver can hold a stage up.
import type { Options } from '../../config/options'
import { endsOf } from '../../runs/published'
import { Wakeup, sleep } from '../../support/clock'
import { UnavailableError } from '../../support/errors'
import { checkDetects } from '../incidents'
import { Delivery, type NotifyContext, type Until } from './delivery'
import { readProgress, writeProgress } from './progress'
import { type Receiver, receiversOf } from './receivers'

const RETRY_MS = 1000
const IDLE_MS = 60_000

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
  const wakeup = new Wakeup(clock)
  const turn: { mine: boolean; lost?: AbortController; failure?: Error } = { mine: false }
  const endTurn = (): void => {
    turn.mine = false
    turn.lost?.abort()
    wakeup.signal()
  }
  const membership = await log.join({
    group: `${run.prefix}.${receiver.id}`,
    topic: run.topic('incidents'),
    onAssigned: (partitions) => {
      if (partitions.length === 0) endTurn()
      else {
        turn.mine = true
        wakeup.signal()
      }
    },
    onFailed: (error) => {
      turn.failure = error
      endTurn()
    },
  })
  until.stop.addEventListener('abort', endTurn)
  try {
    while (!until.stop.aborted) {
      if (turn.failure) throw turn.failure
      if (turn.mine) {
        const { signal } = (turn.lost = new AbortController())
        await notify(receiver, context, { done: signal, stop: signal }).catch(async (error: unknown) => {
          if (!(error instanceof UnavailableError)) throw error
          await sleep(clock, RETRY_MS, signal)
        })
      } else await wakeup.wait(IDLE_MS)
    }
  } finally {
    until.stop.removeEventListener('abort', endTurn)
    await membership.leave()
  }
}

export function notify(receiver: Receiver, context: NotifyContext, until: Until): Promise<void> {
  return new Delivery(receiver, context, until).run()
}
