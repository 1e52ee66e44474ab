import { SummariesBuilder, summariesFormat, summaryBytes } from '../serde/records/summaries'
import type { OutputRecord, StageContext } from './stage'

/** A query reads whole records, so they stay well below a message's limit. */
const RECORD_BYTES = 120_000

/** Publishes each part's centred summary for the history. A stage emits `records()` with the parts' own outputs. */
export class SummaryWriter extends SummariesBuilder {
  private readonly full: OutputRecord[] = []

  private constructor(
    private readonly context: StageContext,
    private readonly stage: string,
  ) {
    super()
  }

  /** Null where the run keeps no history. `stage` names the caller, which tells its split records from another's. */
  static for(context: StageContext, stage: string): SummaryWriter | null {
    return context.keepsHistory ? new SummaryWriter(context, stage) : null
  }

  override begin(device: string, columns: readonly string[], start: number, end: number, rows: number): void {
    if (this.bytes + summaryBytes(rows, columns.length) > RECORD_BYTES) this.cut()
    super.begin(device, columns, start, end, rows)
  }

  /** All that was written since the last call. */
  records(): OutputRecord[] {
    this.cut()
    return this.full.splice(0)
  }

  private cut(): void {
    if (this.count === 0) return
    const { settings, partition: task } = this.context
    const [partition, key] = [settings.fleet ? task : 0, `${this.stage}/${task}`]
    this.full.push({ channel: 'summaries', partition, key, value: summariesFormat.encode(this.take()) })
  }
}
