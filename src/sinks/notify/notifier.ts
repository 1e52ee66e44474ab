// --notify and --alertmanager. They only read what the stages have committed, so no receiver can hold a stage up.
import { once } from 'node:events'
import type { Options } from '../../config/options'
import { endsOf } from '../../runs/published'
import { sleep } from '../../support/clock'
import { UnavailableError } from '../../support/errors'
import { checkDetects } from '../incidents'
import { notify, readProgress, writeProgress } from './delivery'
import type { NotifyContext, Until } from './post'
import { type Receiver, receiversOf } from './receivers'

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
      await notify(receiver, context, { done: signal, stop: signal }).catch(async (error: unknown) => {
        if (!(error instanceof UnavailableError)) throw error
        await sleep(clock, RETRY_MS, signal)
      })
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
