import type { OutgoingRecord } from '../log/log'
import type { Run } from '../runs/run'
import type { TaskId, TaskObserver } from '../runtime/task-context'
import type { Totals } from '../serde/records/checkpoint'
import { deadLetterFormat } from '../serde/records/published'
import { committedTo } from '../sinks/published'
import { UntimelyRows, rowsWere } from '../sinks/untimely-rows'
import type { Clock } from '../support/clock'
import type { Logger } from '../support/logger'

const REMIND_AFTER_MS = 600_000

interface Setup {
  readonly logger: Logger
  readonly clock: Clock
  /** Whether late parts reach nobody: a stream stores nothing, and may have no `onLate`. */
  readonly unheard: boolean
}

/** Tells of rows that are out of time as soon as there are any, and again after each ten minutes in which there are more. */
export class LateRowWarnings implements TaskObserver {
  private readonly lost: UntimelyRows
  private readonly said = new Map<string, { count: number; atMs: number }>()

  /** `totals` is kept up to date by an earlier observer. */
  constructor(
    private readonly run: Run,
    private readonly totals: Readonly<Totals>,
    private readonly setup: Setup,
  ) {
    this.lost = new UntimelyRows(run.settings)
  }

  onCheckpoint(_task: TaskId, _checkpoint: unknown, records: readonly OutgoingRecord[]): void {
    const { lost, totals } = this
    const { logger, unheard } = this.setup
    for (const letter of committedTo(records, this.run, 'dead-letters', deadLetterFormat)) lost.add(letter)
    const news = [this.isNews('late', lost.late), this.isNews('early', lost.early)]
    if (news.includes(true)) logger.warn(lost.warning ?? '')
    if (!this.isNews('kept', totals.late)) return
    const late = `So far ${rowsWere(totals.late)} late`
    if (unheard) logger.warn(`${late}, and in no result. Give openStream an onLate to have them, or a longer grace.`)
    else logger.info(`${late}. None is lost: tsqr export gives each window with its late rows.`)
  }

  private isNews(kind: string, count: number): boolean {
    const atMs = this.setup.clock.nowMs()
    const said = this.said.get(kind) ?? { count: 0, atMs: -Infinity }
    if (count === said.count || atMs - said.atMs < REMIND_AFTER_MS) return false
    this.said.set(kind, { count, atMs })
    return true
  }
}
