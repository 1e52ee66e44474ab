import { SummariesBuilder, summariesFormat, summaryBytes } from '../serde/records/summaries'
import type { OutputRecord, StageContext } from './stage'

/** A query reads whole records, so they stay well below a message's limit. */
const RECORD_BYTES = 120_000

type WriterContext = Pick<StageContext, 'keepsHistory' | 'settings' | 'partition'>

/** Publishes each part's centred summary for the history. A stage emits `records()` with the parts' own outputs. */
export class SummaryWriter extends SummariesBuilder {
  private readonly full: OutputRecord[] = []

  /** Null where the run keeps no history. `stage` names the caller. */
  static for(context: WriterContext, stage: string): SummaryWriter | null {
    const { keepsHistory, settings, partition } = context
    return keepsHistory ? new SummaryWriter(settings.fleet ? partition : 0, `${stage}/${partition}`) : null
  }

  /** The key tells one task's split records from another's. */
  private constructor(
    private readonly partition: number,
    private readonly key: string,
  ) {
    super()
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
    const { partition, key } = this
    this.full.push({ channel: 'summaries', partition, key, value: summariesFormat.encode(this.take()) })
  }
}
