import { HEAD_WIDTH, SummariesBuilder, numbersIn, summariesFormat } from '../serde/records/summaries'
import type { OutputRecord, StageContext } from './stage'

/** A query reads whole records, so they stay well below a message's limit. */
const RECORD_BYTES = 120_000

/** Publishes each part's centred summary for the history. A stage emits `records()` with the parts' own outputs. */
export class SummaryWriter extends SummariesBuilder {
  private readonly full: OutputRecord[] = []

  constructor(private readonly context: Pick<StageContext, 'settings' | 'partition'>) {
    super()
  }

  override begin(device: string, columns: readonly string[], start: number, end: number, rows: number): void {
    if (this.bytes + 8 * (HEAD_WIDTH + numbersIn(rows, columns.length)) > RECORD_BYTES) this.cut()
    super.begin(device, columns, start, end, rows)
  }

  /** All that was written since the last call. */
  records(): OutputRecord[] {
    this.cut()
    return this.full.splice(0)
  }

  private cut(): void {
    if (this.count === 0) return
    const { settings, partition } = this.context
    // One transaction's parts of a split record are written in order, so the key need only tell the tasks apart.
    const key = `${partition}`
    const value = summariesFormat.encode(this.take())
    this.full.push({ channel: 'summaries', partition: settings.fleet ? partition : 0, key, value })
  }
}
