import { sum } from '../analysis/dense'
import type { Services } from '../drivers/services'
import { runStatus } from '../jobs/admin/status'
import type { Run } from '../runs/run'
import type { Clock } from '../support/clock'
import type { PipelineView } from './view'

/** Commits come in bursts, so a rate is taken over this long. */
const RATE_SPAN_MS = { least: 1500, most: 15_000 }
/** Transaction markers take up offsets, so a stage that has read every record may still show this much lag. */
export const MARKER_LAG = 100
/** A job that keeps up leaves no record unread for this long. */
export const BACKLOG_MS = 10_000

/** The state of each stage, from its checkpoints, so that it is the same whichever process is asked. */
export class PipelineWatch {
  /** `records` have been read of the input, and `ends` is how many offsets each stage had been given. */
  private samples: { atMs: number; records: number; end: number }[] = []
  private movedMs = 0

  constructor(
    private readonly run: Run,
    private readonly services: Pick<Services, 'log' | 'driver'>,
    private readonly clock: Clock,
  ) {}

  readonly read = async (): Promise<PipelineView> => {
    const { run, services } = this
    const { stages, totals, partitions } = await runStatus(services.log, run)
    const end = await this.inputEnd()
    const [atMs, records] = [this.clock.nowMs(), sum(partitions.map(({ next }) => next))]
    const earlier = this.samples.filter((sample) => atMs - sample.atMs <= RATE_SPAN_MS.most)
    if (stages[0].lag <= MARKER_LAG || earlier.at(-1)?.records !== records) this.movedMs = atMs
    this.samples = [...earlier, { atMs, records, end }]
    const [first] = this.samples
    const watchedMs = atMs - first.atMs
    // Only the stages that take rows in count. Records wait for the later ones by design, until their window closes.
    const lag = stages[0].lag + (stages.find(({ stage }) => stage === 'device')?.lag ?? 0)
    // Records' own times may be anything, so a wait is measured by watching.
    const unread = Math.max(0, first.end - (end - lag))
    return {
      totals,
      stages: run.stages.map(({ name, purpose }, i) => {
        const { lag, members } = stages[i]
        return { name, purpose, lag, processes: services.driver === 'kafka' ? members.length : null }
      }),
      recordsPerSecond: watchedMs < RATE_SPAN_MS.least ? null : (1000 * (records - first.records)) / watchedMs,
      backlog: watchedMs < BACKLOG_MS ? 0 : unread,
      stuckForMs: atMs - this.movedMs,
    }
  }

  private async inputEnd(): Promise<number> {
    const { run, services } = this
    const length = (await services.log.partitionCount(run.topic('rows'))) ?? 0
    const endOf = (_: unknown, partition: number): Promise<number> =>
      services.log.offsetOf(run.at({ channel: 'rows', partition }), 'end')
    return sum(await Promise.all(Array.from({ length }, endOf)))
  }
}
