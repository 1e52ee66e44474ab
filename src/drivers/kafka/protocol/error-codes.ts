import { TsqrError } from '../../../support/errors'
import { Code, errorCodes } from './kafkajs'
import { RetriableError } from './retry'

export { Code }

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

/** How long brokers may take to hear of a new topic. */
const METADATA_LAG_MS = 5000

/** @param action Completes "Kafka refused to", and names the topic, group or transactional id. */
export function faultOf(code: number, action: string, detail?: string | null): Error {
  const known = errorCodes.find((entry) => entry.code === code)
  const name = known?.type ?? `error ${code}`
  const refusal = (reason: string): string => `Kafka refused to ${action}: ${reason.replace(/\.$/, '')} (${name}).`
  if (isAmong(Denied, code)) return new TsqrError(`${refusal('this user has no ACL for that')} Ask for one.`)
  if (code === Code.UNKNOWN_TOPIC_OR_PARTITION) {
    return new RetriableError(refusal('there is no such topic or partition'), METADATA_LAG_MS)
  }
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
