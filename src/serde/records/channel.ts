/** A topic, by its part in the run. */
export type Channel =
  | 'rows'
  | 'r-blocks'
  | 'q-blocks'
  | 'tree'
  | 'tree-tops'
  | 'factors'
  | 'round-r-blocks'
  | 'round-q-blocks'
  | 'carries'
  | 'by-device'
  | 'changelog'
  | 'results'
  | 'q'
  | 'late'
  | 'late-q'
  | 'dead-letters'
  | 'decisions'
  | 'scores'
  | 'alarms'
  | 'row-scores'
  | 'incidents'
  | 'orders'
  | 'summaries'
  | 'rollups'

export interface ChannelPartition {
  readonly channel: Channel
  readonly partition: number
}
