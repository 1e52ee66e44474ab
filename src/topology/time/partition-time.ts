import type { RowFault } from '../../serde/records/faults'
import type { AgreementState, PartialRecord } from '../../serde/records/checkpoint'
import type { Settings } from '../settings'
import { AgreedTime, VOTES, VOTES_PER_RECORD } from './agreed-time'
import { lateFault } from './late-rows'
import type { Panes } from './panes'

const MOST_SKEWED_PANES = 10_000

/** Whether a run's time moves by agreement. Files and the simulator give their rows in order, so theirs need not. */
export function goesByAgreement({ maxSkewMs, windowMs }: Settings): boolean {
  return maxSkewMs !== null && windowMs !== null
}

/** Lets the rows of one partition vote on its time, and says which of them are out of time. */
export class PartitionTime {
  readonly agreed: AgreedTime
  /** Room for the grace, for a sender that is --max-skew ahead, and for rows that have yet to be agreed. */
  private readonly mostPanes: number
  /** What the present record has done so far. */
  readonly record = { votes: 0, panesOpened: 0 }

  constructor(
    private readonly panes: Panes,
    private readonly settings: Settings,
    state: AgreementState | null,
  ) {
    const { graceMs, maxSkewMs } = settings
    this.agreed = new AgreedTime(panes, graceMs, state?.timeMs, state?.votes)
    const skewed = Math.min(MOST_SKEWED_PANES, (maxSkewMs ?? 0) / panes.lengthMs)
    this.mostPanes = Math.ceil(graceMs / panes.lengthMs + skewed) + VOTES
  }

  state(): AgreementState {
    return { timeMs: this.agreed.timeMs, votes: this.agreed.votes }
  }

  beginRecord(partial: PartialRecord | null): void {
    this.record.votes = partial?.votes ?? 0
    this.record.panesOpened = partial?.panesOpened ?? 0
  }

  /** Rows of one pane. In a record that opens many panes all rows vote, or the panes would pile up before any closed. */
  vote(times: number | Float64Array, start: number, end: number, opensPane: boolean): void {
    const { record, agreed } = this
    if (opensPane) record.panesOpened++
    const stop = record.panesOpened > VOTES_PER_RECORD ? end : Math.min(end, start + VOTES_PER_RECORD - record.votes)
    for (let i = start; i < stop; i++, record.votes++) agreed.vote(typeof times === 'number' ? times : times[i])
  }

  /** Why a row may not open a pane, if it may not. Rows that keep step with the others always may. */
  crowdingFault(pane: number, openPanes: number): RowFault | undefined {
    if (openPanes < this.mostPanes || pane <= this.agreed.plausibleThroughMs + this.panes.lengthMs) return undefined
    const detail = `Its time is far ahead of the other rows', and ${openPanes} windows are waiting already.`
    return { reason: 'too-early', column: null, detail }
  }

  lateFault(timeMs: number, watermark: number): RowFault {
    return lateFault(Math.max(this.agreed.newestMs, watermark + this.settings.graceMs) - timeMs)
  }
}
