import { NO_TOTALS, type StageState, type Totals } from '../serde/records/checkpoint'
import { routeCheckpointFormat, shardCheckpointFormat } from '../serde/records/fleet-state'
import type { StageName } from './topology'

/** What one task has counted. A run's totals are the sum over all its tasks. */
export function totalsOf(stage: StageName, { local, fleet }: StageState): Readonly<Totals> {
  if (fleet === null || (stage !== 'route' && stage !== 'device')) return local?.totals ?? NO_TOTALS
  return { ...NO_TOTALS, ...(stage === 'route' ? routeCheckpointFormat : shardCheckpointFormat).decode(fleet).totals }
}
