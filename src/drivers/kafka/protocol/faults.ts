// What can go wrong between us and a broker, and when to try again.
import { sleep, systemClock } from '../../../support/clock'
import { TsqrError, UnavailableError } from '../../../support/errors'
import { errorCodes } from './kafkajs'

/** Long enough for a cluster to notice a dead broker and move its partitions. */
const RETRY_BUDGET_MS = 30_000
/** The commonest fault, a transaction whose markers are still being written, is over in a millisecond or two. */
const FIRST_PAUSE_MS = 1
const LONGEST_PAUSE_MS = 400
/** Of the time waited so far, which is the most by which a wait can overrun. */
const PAUSE_SHARE = 0.1
/** How long brokers may take to hear of a new topic. */
const METADATA_LAG_MS = 5000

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

/** A request that met this fault may or may not have been carried out. */
export class ConnectionFault extends RetriableError {}

/** The broker took the connection and then dropped it, as it does when security settings differ. */
export class HangUp extends ConnectionFault {}

/** An older broker cannot answer the request. */
export class UnservedError extends TsqrError {}

/** Error codes by their names in Kafka's protocol guide. A test checks each name that we use. */
export const Code: Record<string, number> = { NONE: 0, ...Object.fromEntries(errorCodes.map((e) => [e.type, e.code])) }

export const Denied = { topic: 29, group: 30, cluster: 31, transactionalId: 53 } as const

/** The ways in which a cluster turns down a topic's setting. */
export const SettingRefused = { invalidConfig: 40, invalidRequest: 42, policyViolation: 44 } as const

/** The ways in which a broker says that a producer's id, epoch or transaction is no longer the current one. */
export const Superseded = { sequence: 45, epoch: 47, transaction: 48, idMapping: 49, id: 59, fenced: 90 } as const

/**
 * Passing faults that kafkajs does not list as such. It predates a quota on admin requests, and topic ids. And a broker
 * may give no better answer than "unknown" while its coordinators move.
 */
const AlsoPassing = { unknown: -1, noBroker: 8, coordinatorFenced: 52, quota: 89, unknownTopicId: 100, oldTopicId: 103 }

export const isAmong = (codes: Record<string, number>, code: number): boolean => Object.values(codes).includes(code)

/** @param action Completes "Kafka refused to", and names the topic, group or transactional id. */
export function faultOf(code: number, action: string, detail?: string | null): Error {
  const known = errorCodes.find((entry) => entry.code === code)
  const name = known?.type ?? `error ${code}`
  const refusal = (reason: string): string => `Kafka refused to ${action}: ${reason.replace(/\.$/, '')} (${name}).`
  if (isAmong(Denied, code)) return new TsqrError(`${refusal('this user has no ACL for that')} Ask for one.`)
  if (code === Code.UNKNOWN_TOPIC_OR_PARTITION)
    return new RetriableError(refusal('there is no such topic or partition'), METADATA_LAG_MS)
  if (code === Code.MESSAGE_TOO_LARGE) {
    const remedy = "Raise the topic's max.message.bytes, or start again with the ACL DescribeConfigs to work within it."
    return new TsqrError(`${refusal('the batch is too large')} ${remedy}`)
  }
  const message = refusal(detail || known?.message || 'it gave no reason')
  return known?.retriable || isAmong(AlsoPassing, code) ? new RetriableError(message) : new TsqrError(message)
}

export function check(code: number, action: string, detail?: string | null): void {
  if (code !== Code.NONE) throw faultOf(code, action, detail)
}

type Outcome = Readonly<{ topic: string; errorCode: number; errorMessage?: string }>

/** Returns the outcomes that succeeded, and throws for any other, unless its code is harmless. */
export function checkEach<T extends Outcome>(outcomes: readonly T[], verb: string, harmless?: number): T[] {
  const rest = outcomes.filter(({ errorCode }) => errorCode !== harmless)
  for (const { topic, errorCode, errorMessage } of rest) check(errorCode, `${verb} topic ${topic}`, errorMessage)
  return rest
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
