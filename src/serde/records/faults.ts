export type RejectReason =
  | 'tombstone'
  | 'undecodable'
  | 'malformed'
  | 'not-a-number'
  | 'missing'
  | 'no-time'
  | 'late'
  | 'too-early'
  | 'no-key'
  | 'too-many-devices'
  | 'too-many-columns'

export interface RowFault {
  readonly reason: RejectReason
  /** The column to blame, if one is. */
  readonly column: string | null
  readonly detail: string
}
