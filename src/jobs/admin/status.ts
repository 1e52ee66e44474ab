import type { Log } from '../../log/log'
import type { Run } from '../../runs/run'
import { progressOf, readCheckpoint } from '../../runtime/checkpoint-view'
import { type Checkpoint, NO_TOTALS, type Totals, addTotals } from '../../serde/records/checkpoint'
import type { SampleCounts } from '../../serde/records/fleet'
import { type ShardCheckpoint, routeCheckpointFormat, shardCheckpointFormat } from '../../serde/records/fleet-state'
import { isoTime } from '../../support/iso-time'
import { Panes } from '../../topology/time/panes'
import type { StageName, StageSpec } from '../../topology/topology'
import { totalsOf } from '../../topology/totals'

export interface StageStatus {
  readonly stage: StageName
  /** The processes in its group. */
  readonly members: string[]
  /** Offsets that it has yet to read; for a fleet's devices, those of the input. Transaction markers take up offsets too. */
  readonly lag: number
}

export interface OpenWindow {
  readonly start: string | null
  readonly end: string | null
  /** The partitions that have not sealed it. */
  readonly heldBy: number[]
}

export interface RunStatus {
  readonly stages: StageStatus[]
  readonly totals: Totals
  readonly partitions: { partition: number; next: number; eventTime: string | null; watermark: string | null }[]
  /** Empty for a fleet, whose devices each close their own. */
  readonly openWindows: OpenWindow[]
  /** These are for a fleet alone. `devices` are those that it keeps state for. */
  readonly devices?: number
  readonly samples?: SampleCounts
  readonly shards?: { shard: number; devices: number; eventTime: string | null }[]
}

export async function runStatus(log: Log, run: Run): Promise<RunStatus> {
  const read = await Promise.all(run.stages.map((stage) => readStage(log, run, stage)))
  const checkpointsOf = (name: StageName): Checkpoint[] =>
    read.find(({ status }) => status.stage === name)?.checkpoints ?? []
  const locals = read[0].checkpoints
  const totals = { ...NO_TOTALS }
  for (const { status, checkpoints } of read)
    for (const checkpoint of checkpoints) addTotals(totals, totalsOf(status.stage, checkpoint))
  const routedTo = locals.map((checkpoint, partition) => progressOf(run, partition, checkpoint).processedTo)
  return {
    stages: read.map(({ status, checkpoints }) =>
      status.stage === 'device' ? { ...status, lag: deviceLag(run, routedTo, checkpoints) } : status,
    ),
    totals,
    partitions: locals.map((checkpoint, partition) => ({
      partition,
      next: routedTo[partition],
      eventTime: isoTime(
        checkpoint.fleet ? routeCheckpointFormat.decode(checkpoint.fleet).timeMs : checkpoint.local?.eventTimeMs,
      ),
      watermark: isoTime(checkpoint.local?.watermark),
    })),
    openWindows: openWindows(run, locals, checkpointsOf('reduce').at(0)?.reduce?.waiting ?? []),
    ...(run.settings.fleet && fleetStatus(checkpointsOf('device'))),
  }
}

/** In offsets of the input, for the slowest shard. Its own topic's would say little: each holds thousands of samples. */
function deviceLag(run: Run, routedTo: readonly number[], checkpoints: readonly Checkpoint[]): number {
  const shards = checkpoints.map(({ fleet }) => (fleet ? shardCheckpointFormat.decode(fleet).takenTo : []))
  return routedTo.reduce((lag, offset, partition) => {
    const start = run.startOffset({ channel: 'rows', partition })
    return lag + Math.max(0, offset - Math.min(...shards.map((takenTo) => takenTo.at(partition) ?? start)))
  }, 0)
}

function fleetStatus(checkpoints: readonly Checkpoint[]): Pick<RunStatus, 'devices' | 'samples' | 'shards'> {
  const states = checkpoints.map(({ fleet }) => fleet && shardCheckpointFormat.decode(fleet))
  const total = (of: (state: ShardCheckpoint) => number): number =>
    states.reduce((sum, state) => sum + (state ? of(state) : 0), 0)
  const samples = (fate: keyof SampleCounts): number => total((state) => state.samples[fate])
  return {
    devices: total(({ devices }) => devices),
    samples: {
      used: samples('used'),
      superseded: samples('superseded'),
      skipped: samples('skipped'),
      rejected: samples('rejected'),
    },
    shards: states.map((state, shard) => ({
      shard,
      devices: state?.devices ?? 0,
      eventTime: isoTime(state?.eventTimeMs),
    })),
  }
}

async function readStage(
  log: Log,
  run: Run,
  { name, reads }: StageSpec,
): Promise<{ status: StageStatus; checkpoints: Checkpoint[] }> {
  const length = (await log.partitionCount(run.checkpoints(name, 0).topic)) ?? 0
  const checkpoints = await Promise.all(
    Array.from({ length }, (_, partition) => readCheckpoint(log, run, { stage: name, partition })),
  )
  const lags = reads
    .filter((channel) => channel !== 'factors' && name !== 'device')
    .map(async (channel) => {
      const count = (await log.partitionCount(run.topic(channel))) ?? 0
      const lagOf = async (partition: number): Promise<number> => {
        const positions = checkpoints.at(partition % checkpoints.length)?.positions
        const position = positions?.find((at) => at.channel === channel && at.partition === partition)
        const end = await log.offsetOf(run.at({ channel, partition }), 'end')
        // The reducer reads a tree's top only when it needs one, so the marker after the last stays unread.
        const marker = channel === 'tree-tops' || channel === 'round-r-blocks' ? 1 : 0
        return Math.max(0, end - marker - (position?.processedTo ?? run.startOffset({ channel, partition })))
      }
      return Promise.all(Array.from({ length: count }, (_, partition) => lagOf(partition)))
    })
  const lag = (await Promise.all(lags)).flat().reduce((sum, offsets) => sum + offsets, 0)
  return { status: { stage: name, members: await log.groupMembers(run.group(name)), lag }, checkpoints }
}

function openWindows({ settings }: Run, locals: readonly Checkpoint[], waiting: readonly number[]): OpenWindow[] {
  const panes = new Panes(settings)
  const starts = new Set([
    ...waiting,
    ...locals.flatMap(({ local }) => local?.windows.map(({ tally }) => tally.window) ?? []),
  ])
  return [...starts]
    .sort((a, b) => a - b)
    .map((pane) => ({
      start: panes.windowed ? isoTime(pane - panes.overlapMs) : null,
      end: isoTime(panes.endOf(pane)),
      heldBy: [...locals.keys()].filter(
        (partition) => (locals[partition].local?.watermark ?? -Infinity) < panes.endOf(pane),
      ),
    }))
    .filter(({ heldBy }) => heldBy.length > 0)
}
