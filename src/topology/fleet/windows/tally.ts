import type { SampleCounts } from '../../../serde/records/fleet'
import type { WindowTally } from '../../../serde/records/fleet-state'
import type { Settings } from '../../settings'

export function addSamples(sum: SampleCounts, term: Readonly<SampleCounts>): void {
  sum.used += term.used
  sum.superseded += term.superseded
  sum.skipped += term.skipped
  sum.rejected += term.rejected
}

export function addTally(sum: WindowTally, { rejected, alarms, held, samples }: WindowTally): WindowTally {
  sum.rejected += rejected
  sum.alarms += alarms
  sum.held += held
  addSamples(sum.samples, samples)
  return sum
}

/** The counts that a result has no field of its own for. */
export function statisticsOf({ held, alarms }: WindowTally, { baseline, fleet }: Settings): Record<string, number> {
  return { ...((baseline || fleet?.learn) && { alarms }), ...(held > 0 && { held }) }
}
