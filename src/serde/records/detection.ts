// The records of detection.
import type * as Avro from '#records'
import { type Mutable, RecordFormat } from '../binary/record-format'

export type { DeviceScore, DeviceScores } from '#records'

export const INCIDENT_KINDS = ['fault', 'drift', 'stuck', 'missing', 'silent'] as const
export type IncidentKind = (typeof INCIDENT_KINDS)[number]
export type IncidentStatus = 'open' | 'recovered' | 'new-normal' | 'forgotten'

/** The last record of an id stands. The first opens it, and further open ones are updates. */
export interface Incident extends Readonly<Mutable<Avro.Incident>> {
  readonly kind: IncidentKind
  /** `open`, or why it closed. */
  readonly status: IncidentStatus
}

export const incidentFormat = new RecordFormat<Incident>('Incident')
export const deviceScoresFormat = new RecordFormat<Avro.DeviceScores>('DeviceScores')
export const notifiedFormat = new RecordFormat<Avro.Notified>('Notified')
export const withheldFormat = new RecordFormat<Avro.Withheld>('Withheld', { version: 3 })
