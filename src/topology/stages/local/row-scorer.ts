import { sumOver } from '../../../analysis/dense'
import { type RowScore, Scorer } from '../../../analysis/detection/scorer'
import type { ScoreModel } from '../../../analysis/types'
import type { DecodedRows } from '../../../input/fields/decoder'
import type { Matrix } from '../../../kernels/matrix'
import { type Score, scoresFormat } from '../../../serde/records/published'
import { Entry, Marker, rowScoresFormat } from '../../../serde/records/row-scores'
import { chunks } from '../../../support/chunks'
import type { LogRecord, OutputRecord, StageContext, StageState } from '../../stage'
import { rowNumberOf, timeOf } from './row-runs'

const SCORES_PER_RECORD = 2000
const ENTRIES_PER_RECORD = 1000

export interface FeedOptions {
  /** False for a file without times, whose rows carry the time at which they were published. */
  readonly timed: boolean
  /** Whether the run ends at its next seal. */
  readonly bounded: boolean
}

/** Scores a partition's rows. With a `feed`, the incidents stage gets them and the watermarks, in the log's own order. */
export class RowScorer {
  private readonly scorer = new Scorer(this.baseline)
  private readonly places = this.baseline.columns.map((name) => this.context.settings.layout.columns.indexOf(name))
  private readonly row = new Float64Array(this.places.length)
  private readonly entries: number[] = []
  /** The feed hears of a watermark at the end of each record, so it may have yet to hear of a checkpoint's. */
  private watermark = this.start.local?.partial === null ? this.start.local.watermark : -Infinity

  constructor(
    private readonly context: StageContext,
    private readonly baseline: ScoreModel,
    private readonly feed: FeedOptions | null,
    private readonly start: StageState,
  ) {}

  /** Returns how many of the rows are in alarm. */
  publish({ offset, key }: LogRecord, decoded: DecodedRows, start: number, end: number): number {
    const { partition, schemaIds, emit } = this.context
    const scores: Score[] = []
    for (let index = start; index < end; index++) {
      const scored = this.score(decoded.values, index)
      const [row, timeMs] = [rowNumberOf(decoded, index), timeOf(decoded, index)]
      scores.push({ index, row, timeMs, ...scored, top: scored.top.map((j) => this.baseline.columns[j]) })
      if (this.feed) this.addEntry(this.feed.timed ? timeMs : NaN, row, scored)
    }
    const alarms = scores.filter(({ alarm }) => alarm)
    const toRecords = (channel: 'scores' | 'alarms', all: Score[]): OutputRecord[] =>
      chunks(all, SCORES_PER_RECORD).map((some) => {
        const value = scoresFormat.write({ partition, offset, key, scores: some }, schemaIds)
        return { channel, partition, key: `${offset}/${some[0].index}`, value }
      })
    emit([...toRecords('scores', scores), ...toRecords('alarms', alarms)])
    return alarms.length
  }

  alarmsIn({ rows, data }: Matrix): number {
    return sumOver(rows, (index) => Number(this.score(data, index).alarm))
  }

  advanceTo(watermark: number, marker: number = Marker.watermark): void {
    if (!this.feed || watermark <= this.watermark) return
    this.watermark = watermark
    this.entries.push(watermark, 0, 0, marker, NaN, NaN)
  }

  /** Takes a watermark that the clock or the end of the input has set. */
  seal(watermark: number): void {
    this.advanceTo(watermark, this.feed?.bounded ? Marker.lastWatermark : Marker.watermark)
    this.flush()
  }

  /** Must be called before the stage's state is taken. */
  flush(): void {
    if (this.entries.length === 0) return
    const { emit, partition } = this.context
    const value = rowScoresFormat.encode({ entries: Float64Array.from(this.entries.splice(0)) })
    emit([{ channel: 'row-scores', partition, key: 'scores', value }])
  }

  private score(values: Float64Array, index: number): RowScore {
    const from = index * this.context.settings.layout.columns.length
    this.places.forEach((place, j) => (this.row[j] = values[from + place]))
    return this.scorer.score(this.row)
  }

  /** For the row that has just been scored. */
  private addEntry(timeMs: number, row: number, { score, alarm, top: [blamed] }: RowScore): void {
    if (alarm) this.entries.push(timeMs, row, score, blamed, this.row[blamed], this.scorer.expected(blamed)[blamed])
    else this.entries.push(timeMs, row, score, Marker.noAlarm, NaN, NaN)
    if (this.entries.length >= ENTRIES_PER_RECORD * Entry.width) this.flush()
  }
}
