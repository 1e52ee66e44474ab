import { sum } from '../analysis/dense'
import type { Services } from '../drivers/services'
import { runStatus } from '../jobs/admin/status'
import type { Run } from '../runs/run'
import { endsOf } from '../sinks/published'
import type { Clock } from '../support/clock'
import type { StageSpec } from '../topology/topology'
import type { PipelineView } from './view'

/** Commits come in bursts, so a rate is taken over this long. */
const RATE_SPAN_MS = { least: 1500, most: 15_000 }
/** Transaction markers take up offsets, so a stage that has read every record may still show this much lag. */
export const MARKER_LAG = 100
/** A job that keeps up leaves no record unread for this long. */
export const PATIENCE_MS = 30_000

/** The state of each stage, from its checkpoints, so that it is the same whichever process is asked. */
export class PipelineWatch {
  private samples: { atMs: number; records: number }[] = []
  private movedMs = 0

  constructor(
    private readonly run: Run,
    private readonly services: Pick<Services, 'log' | 'driver'>,
    private readonly clock: Clock,
  ) {}

  readonly read = async (): Promise<PipelineView> => {
    const { run, services } = this
    const { stages, totals, partitions } = await runStatus(services.log, run)
    const backlogs = await Promise.all(run.stages.map((stage, i) => this.backlogOf(stage, stages[i].lag)))
    const [atMs, records] = [this.clock.nowMs(), sum(partitions.map(({ next }) => next))]
    const earlier = this.samples.filter((sample) => atMs - sample.atMs <= RATE_SPAN_MS.most)
    if (stages[0].lag <= MARKER_LAG || earlier.at(-1)?.records !== records) this.movedMs = atMs
    this.samples = [...earlier, { atMs, records }]
    const [first] = this.samples
    const watchedMs = atMs - first.atMs
    return {
      totals,
      stages: run.stages.map(({ name, purpose }, i) => {
        const { lag, members } = stages[i]
        return { name, purpose, lag, processes: services.driver === 'kafka' ? members.length : null }
      }),
      recordsPerSecond: watchedMs < RATE_SPAN_MS.least ? null : (1000 * (records - first.records)) / watchedMs,
      backlog: sum(backlogs),
      stuckForMs: atMs - this.movedMs,
    }
  }

  /** Only for the stages that take rows in. Records wait for the later ones by design, until their window closes. */
  private async backlogOf({ name, reads: [channel] }: StageSpec, lag: number): Promise<number> {
    const { run, services, clock } = this
    if (lag <= MARKER_LAG || (channel !== 'rows' && name !== 'device')) return 0
    const recent = (await endsOf(services.log, run, channel)).map(async (end, partition) => {
      return end - (await services.log.offsetAtTime(run.at({ channel, partition }), clock.nowMs() - PATIENCE_MS))
    })
    return Math.max(0, lag - sum(await Promise.all(recent)))
  }
}
