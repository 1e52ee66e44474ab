import type { Score, Scores } from '../serde/records/published'
import { mostFirst } from './rejects'
import { rounded } from './series'
import type { ScoreBucket, ScoresView } from './view'

export const MAX_BUCKETS = 500
const RECENT_WIDTH_MS = 1000
const RECENT_SPAN_MS = 300_000
const SENSORS_SHOWN = 4

/** Scores in a bounded number of spans. Each keeps its peaks, so that thinning hides no alarm. Any order will do. */
export class ScoreHistory {
  private readonly all = new Buckets(1)
  /** However old a live run gets, its last minutes stay second by second. */
  private readonly recent: Buckets | null
  private readonly sensors = new Map<string, number>()
  private newest = -Infinity

  constructor(
    private readonly by: 'time' | 'row',
    live: boolean,
  ) {
    this.recent = live ? new Buckets(RECENT_WIDTH_MS) : null
  }

  readonly addScores = ({ scores }: Scores): void => {
    for (const score of scores) this.add(score, 1)
  }

  /** Alarms are read from their own topic, which reaches further back than the scores that we can afford to read. */
  readonly addAlarms = ({ scores }: Scores): void => {
    for (const score of scores) {
      this.add(score, 0)
      this.sensors.set(score.top[0], (this.sensors.get(score.top[0]) ?? 0) + 1)
    }
  }

  view(): ScoresView {
    const recent = this.recent && this.all.width > RECENT_WIDTH_MS ? this.recent.sorted() : []
    const older = this.all.sorted().filter(({ at }) => at < (recent.at(0)?.at ?? Infinity))
    const buckets = [...older, ...recent].map(({ t2Mean, t2Max, speMean, speMax, ...counts }) => ({
      ...counts,
      t2Mean: rounded(t2Mean),
      t2Max: rounded(t2Max),
      speMean: rounded(speMean),
      speMax: rounded(speMax),
    }))
    return { buckets, sensors: mostFirst(this.sensors, SENSORS_SHOWN) }
  }

  /** A score that counts as no row only raises the peaks. */
  private add(score: Score, rows: 0 | 1): void {
    const { t2, spe, alarm } = score
    const at = this.by === 'row' ? score.row : score.timeMs
    if (!Number.isFinite(at)) return
    const one = { at, rows, alarms: alarm ? rows : 0, t2Mean: t2, t2Max: t2, speMean: spe, speMax: spe }
    this.all.add(one)
    while (this.all.size > MAX_BUCKETS) this.all.coarsen()
    this.newest = Math.max(this.newest, at)
    if (this.recent === null || at < this.newest - RECENT_SPAN_MS) return
    this.recent.add(one)
    if (this.recent.size > MAX_BUCKETS) this.recent.dropBefore(this.newest - RECENT_SPAN_MS)
  }
}

class Buckets {
  private readonly buckets = new Map<number, ScoreBucket>()

  constructor(public width: number) {}

  get size(): number {
    return this.buckets.size
  }

  add(more: Readonly<ScoreBucket>): void {
    const index = Math.floor(more.at / this.width)
    const bucket = this.buckets.get(index)
    if (bucket === undefined) return void this.buckets.set(index, { ...more, at: index * this.width })
    bucket.rows += more.rows
    bucket.alarms += more.alarms
    const share = more.rows && more.rows / bucket.rows
    bucket.t2Mean = (1 - share) * bucket.t2Mean + share * more.t2Mean
    bucket.speMean = (1 - share) * bucket.speMean + share * more.speMean
    bucket.t2Max = Math.max(bucket.t2Max, more.t2Max)
    bucket.speMax = Math.max(bucket.speMax, more.speMax)
  }

  coarsen(): void {
    const finer = [...this.buckets.values()]
    this.buckets.clear()
    this.width *= 2
    for (const bucket of finer) this.add(bucket)
  }

  dropBefore(limit: number): void {
    for (const [index, { at }] of this.buckets) if (at < limit) this.buckets.delete(index)
  }

  sorted(): ScoreBucket[] {
    return [...this.buckets.values()].sort((a, b) => a.at - b.at)
  }
}
