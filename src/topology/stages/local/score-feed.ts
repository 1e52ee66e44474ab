import type { RowScore } from '../../../analysis'
import type { Scorer } from '../../../analysis/detection/scorer'
import { ENTRY_WIDTH, LAST_WATERMARK, NO_ALARM, WATERMARK, rowScoresFormat } from '../../../serde/records/row-scores'
import type { StageContext } from '../../stage'

const ENTRIES_PER_RECORD = 1000

export interface FeedOptions {
  /** False for a file without times, whose rows carry the time at which they were published. */
  readonly timed: boolean
  /** Whether the run ends at its next seal. */
  readonly bounded: boolean
}

/** Sends a partition's scores and watermarks to the incidents stage. Their order depends on the log alone. */
export class ScoreFeed {
  private readonly entries: number[] = []

  constructor(
    private readonly context: StageContext,
    private readonly options: FeedOptions,
    private watermark: number,
  ) {}

  /** Takes the row that `scorer` has just scored. */
  add(rowTimeMs: number, row: number, values: Float64Array, { score, alarm, top }: RowScore, scorer: Scorer): void {
    const timeMs = this.options.timed ? rowTimeMs : NaN
    const [blamed] = top
    if (alarm) this.entries.push(timeMs, row, score, blamed, values[blamed], scorer.expected(blamed)[blamed])
    else this.entries.push(timeMs, row, score, NO_ALARM, NaN, NaN)
    if (this.entries.length >= ENTRIES_PER_RECORD * ENTRY_WIDTH) this.flush()
  }

  advanceTo(watermark: number, marker: number = WATERMARK): void {
    if (watermark <= this.watermark) return
    this.watermark = watermark
    this.entries.push(watermark, 0, 0, marker, NaN, NaN)
  }

  /** Takes a watermark that the clock or the end of the input has set. */
  seal(watermark: number): void {
    this.advanceTo(watermark, this.options.bounded ? LAST_WATERMARK : WATERMARK)
    this.flush()
  }

  /** Must be called before the stage's state is taken. */
  flush(): void {
    if (this.entries.length === 0) return
    const { emit, partition } = this.context
    const value = rowScoresFormat.encode({ entries: Float64Array.from(this.entries.splice(0)) })
    emit([{ channel: 'row-scores', partition, key: 'scores', value }])
  }
}
