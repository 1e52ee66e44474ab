import { NO_TOTALS, type StageState, type Totals } from '../serde/records/checkpoint'
import { routeCheckpointFormat, shardCheckpointFormat } from '../serde/records/fleet-state'
import type { Share } from '../serde/records/published'
import type { StageName } from './topology'

/** What one task has counted. A run's totals are the sum over all its tasks. */
export function totalsOf(stage: StageName, { local, fleet }: StageState): Readonly<Totals> {
  if (fleet === null || (stage !== 'route' && stage !== 'device')) return local?.totals ?? NO_TOTALS
  return { ...NO_TOTALS, ...(stage === 'route' ? routeCheckpointFormat : shardCheckpointFormat).decode(fleet).totals }
}

/** Two of one partition's. One without rows has no offsets. */
export function addShares(a: Share | undefined, b: Share): Share {
  if (!a?.rows || b.rows === 0) return a?.rows ? a : b
  const [firstOffset, lastOffset] = [Math.min(a.firstOffset, b.firstOffset), Math.max(a.lastOffset, b.lastOffset)]
  return { partition: a.partition, rows: a.rows + b.rows, blocks: a.blocks + b.blocks, firstOffset, lastOffset }
}
