// The records of detection. The files in schemas/ say what each field means.
import { RecordFormat } from '../binary/record-format'
import { PublishedFormat } from './published'

export const INCIDENT_KINDS = ['fault', 'drift', 'stuck', 'missing', 'silent'] as const
export type IncidentKind = (typeof INCIDENT_KINDS)[number]
export type IncidentStatus = 'open' | 'recovered' | 'new-normal' | 'forgotten'

/** The last record of an id stands. The first opens it, and further open ones are updates. */
export interface Incident {
  readonly id: string
  readonly key: string
  readonly kind: IncidentKind
  readonly status: IncidentStatus
  readonly start: number | null
  readonly end: number | null
  readonly firstRow: number
  readonly rows: number
  readonly peak: number
  readonly sensors: readonly string[]
  readonly observed: readonly (number | null)[]
  readonly expected: readonly (number | null)[]
}

export interface DeviceScore {
  readonly timeMs: number
  readonly row: number
  readonly partition: number
  readonly offset: number
  readonly index: number
  readonly score: number
  readonly t2: number
  readonly spe: number
  readonly alarm: boolean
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
