import type { Fault } from '#records'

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

export type RowFault = Fault & { readonly reason: RejectReason }
