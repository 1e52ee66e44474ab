import { sum } from '../analysis/dense'
import { count } from '../cli/format'
import { type RunStatus, runStatus } from '../jobs/status'
import type { Run } from '../runs/run'
import { systemClock } from '../support/clock'
import { ifAny } from './format'
import type { Source } from './tail'
import type { Panel } from './view'

/** Commits come in bursts, so a rate is taken over this long. */
const RATE_SPAN_MS = { least: 1500, most: 15_000 }
/** Transaction markers take up offsets, so a stage that has read every record may still show this much lag. */
export const MARKER_LAG = 100
/** A job that keeps up leaves no record unread for this long. */
export const BACKLOG_MS = 10_000

export interface Pipeline extends RunStatus {
  /** The stages that no process works on. */
  readonly idle: readonly string[]
  /** Of the input. Null until it has been watched for a while. */
  readonly recordsPerSecond: number | null
  /** About how many records have waited for longer than a job that keeps up would let them. */
  readonly backlog: number
  /** How long the job has been seen to take nothing, though it has input to read. */
  readonly stuckForMs: number
  readonly badSamples?: number
}

/** Reads the state of each stage from its checkpoints, so that it is the same whichever process is asked. */
export function watchPipeline({ run, log, driver }: Source): () => Promise<Pipeline> {
  let samples: { atMs: number; read: number; given: number }[] = []
  let movedMs = 0
  return async () => {
    const status = await runStatus(log, run)
    const [{ stages }, atMs, read] = [status, systemClock.nowMs(), sum(status.partitions.map(({ next }) => next))]
    const earlier = samples.filter((sample) => atMs - sample.atMs <= RATE_SPAN_MS.most)
    if (stages[0].lag <= MARKER_LAG || earlier.at(-1)?.read !== read) movedMs = atMs
    samples = [...earlier, { atMs, read, given: read + stages[0].lag }]
    const watchedMs = atMs - samples[0].atMs
    // Only the stages that take rows in count. Records wait for the later ones by design, until their window closes.
    const taken = read - (stages.slice(1).find(({ stage }) => stage === 'device')?.lag ?? 0)
    return {
      ...status,
      idle: stages.filter(({ members }) => driver === 'kafka' && members.length === 0).map(({ stage }) => stage),
      recordsPerSecond: watchedMs < RATE_SPAN_MS.least ? null : (1000 * (read - samples[0].read)) / watchedMs,
      // Records' own times may be anything, so a wait is measured by watching.
      backlog: watchedMs < BACKLOG_MS ? 0 : Math.max(0, samples[0].given - taken),
      stuckForMs: atMs - movedMs,
    }
  }
}

/** `windows` is left out on a device's page. */
export function pipelinePanel(pipeline: Pipeline, run: Run, windows?: number): Panel {
  const { stages, idle, totals, badSamples, recordsPerSecond } = pipeline
  const rows = stages.map(({ stage, lag, members }, i) => {
    const processes = idle.includes(stage) ? 'no process' : count(members.length || 1)
    return { key: stage, cells: [lag === 0 ? 'caught up' : count(lag), processes, run.stages[i].purpose] }
  })
  const facts = {
    Rows: count(totals.rows),
    Windows: windows === undefined ? undefined : count(windows),
    Late: ifAny(totals.late),
    Rejected: count(totals.rejected),
    'Bad samples': ifAny(badSamples),
    Skipped: ifAny(totals.skipped),
    Alarms: run.channels.includes('scores') ? count(totals.alarms) : undefined,
  }
  const rate = recordsPerSecond === null ? '' : ` · ${count(recordsPerSecond)} records/s`
  return { hint: `of the whole job${rate}`, table: { head: ['Stage', 'Lag', 'Processes', 'Work'], rows }, facts }
}
