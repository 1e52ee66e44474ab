import { sleep, systemClock } from '../../../support/clock'
import { TsqrError, UnavailableError } from '../../../support/errors'

/** Long enough for a cluster to notice a dead broker and move its partitions. */
const RETRY_BUDGET_MS = 30_000
/** The commonest fault, a transaction whose markers are still being written, is over in a millisecond or two. */
const FIRST_PAUSE_MS = 1
const LONGEST_PAUSE_MS = 400
/** Of the time waited so far, which is the most by which a wait can overrun. */
const PAUSE_SHARE = 0.1

/** A fault that trying again may mend. */
export class RetriableError extends Error {
  /** @param finalAfterMs A fault that lasts this long is no accident: a topic that stays unknown, for one. */
  constructor(
    message: string,
    readonly finalAfterMs = Infinity,
  ) {
    super(message)
  }
}

/** Repeats an attempt while it throws RetriableError, until the budget, which runs from the first fault, or the signal. */
export async function retrying<T>(
  attempt: () => Promise<T>,
  { signal, firstPauseMs = FIRST_PAUSE_MS }: { signal?: AbortSignal; firstPauseMs?: number } = {},
): Promise<T> {
  let failingSince: number | undefined
  let suspectSince: number | undefined
  for (;;) {
    try {
      return await attempt()
    } catch (fault) {
      if (!(fault instanceof RetriableError)) throw fault
      const now = performance.now()
      failingSince ??= now
      suspectSince = fault.finalAfterMs === Infinity ? undefined : (suspectSince ?? now)
      if (now - (suspectSince ?? now) >= fault.finalAfterMs) throw new TsqrError(fault.message)
      const pauseMs = Math.min(firstPauseMs + PAUSE_SHARE * (now - failingSince), LONGEST_PAUSE_MS)
      if (now - failingSince < RETRY_BUDGET_MS) await sleep(systemClock, pauseMs, signal)
      if (now - failingSince >= RETRY_BUDGET_MS || signal?.aborted) throw new UnavailableError(fault.message)
    }
  }
}

/** Waits for them all before it throws for any, and then for a final fault before a passing one. */
export async function allAnswered<T>(asked: readonly Promise<T>[]): Promise<T[]> {
  const faults = (await Promise.allSettled(asked)).flatMap((one) => ('reason' in one ? (one.reason as Error) : []))
  if (faults.length > 0) throw faults.find((fault) => !(fault instanceof RetriableError)) ?? faults[0]
  return Promise.all(asked)
}
