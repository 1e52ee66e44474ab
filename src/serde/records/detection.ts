// The records of detection. The files in schemas/ say what each field means.
import { RecordFormat } from '../binary/record-format'
import type { Origin } from './fleet-state'
import { PublishedFormat, type Score } from './published'

export const INCIDENT_KINDS = ['fault', 'drift', 'stuck', 'missing', 'silent'] as const
export type IncidentKind = (typeof INCIDENT_KINDS)[number]
export type IncidentStatus = 'open' | 'recovered' | 'new-normal' | 'forgotten'

/** The last record of an id stands. The first opens it, and further open ones are updates. */
export interface Incident {
  /** The same when it opens and when it closes, and after a restart. */
  readonly id: string
  /** The device. Empty without `--by`. */
  readonly key: string
  readonly kind: IncidentKind
  /** `open`, or why it closed. */
  readonly status: IncidentStatus
  readonly start: number | null
  readonly end: number | null
  readonly firstRow: number
  readonly rows: number
  /** The highest score of a fault or a drift, where 1 is the limit. */
  readonly peak: number
  /** The most to blame first. */
  readonly sensors: string[]
  /** What each of the sensors read, and what it should have. Null where that is not known. */
  readonly observed: (number | null)[]
  readonly expected: (number | null)[]
}

export interface DeviceScore extends Origin, Omit<Score, 'top'> {
  readonly score: number
  readonly top: readonly number[]
  readonly observed: readonly number[]
  readonly expected: readonly number[]
}

export interface DeviceScores {
  readonly key: string
  readonly sensors: readonly string[]
  readonly scores: readonly DeviceScore[]
  readonly warnings: readonly string[]
}

export const incidentFormat = new PublishedFormat<Incident>('Incident')
export const deviceScoresFormat = new PublishedFormat<DeviceScores>('DeviceScores')
export const notifiedFormat = new RecordFormat<{ readonly offset: number }>('Notified')
export const withheldFormat = new RecordFormat<{ readonly gaps: readonly number[] }>('Withheld', { version: 3 })
