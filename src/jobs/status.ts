import { range, sum } from '../analysis/dense'
import type { Log } from '../log/log'
import type { Run } from '../runs/run'
import { checkpointsOf, progressOf } from '../runtime/checkpoint-view'
import { type Checkpoint, NO_TOTALS, type Totals, addTotals } from '../serde/records/checkpoint'
import { NO_SAMPLES, type SampleCounts, addSamples } from '../serde/records/fleet'
import { type ShardCheckpoint, routeCheckpointFormat, shardCheckpointFormat } from '../serde/records/fleet-state'
import { isoTime } from '../support/iso-time'
import type { Channel } from '../topology/stage'
import { Panes } from '../topology/time/panes'
import type { StageName } from '../topology/topology'
import { totalsOf } from '../topology/totals'

type Time = string | null

export interface RunStatus {
  /**
   * `members` are the processes in a stage's group. `lag` is the offsets that it has yet to read; for a fleet's devices,
   * those of the input. Transaction markers take up offsets too.
   */
  readonly stages: { stage: StageName; members: string[]; lag: number }[]
  readonly totals: Totals
  readonly partitions: { partition: number; next: number; eventTime: Time; watermark: Time }[]
  /** With the partitions that have not sealed each. Empty for a fleet, whose devices each close their own. */
  readonly openWindows: { start: Time; end: Time; heldBy: number[] }[]
  /** These are for a fleet alone. `devices` are those that it keeps state for. */
  readonly devices?: number
  readonly samples?: SampleCounts
  readonly shards?: { shard: number; devices: number; eventTime: Time }[]
}

export async function runStatus(log: Log, run: Run): Promise<RunStatus> {
  const read = await Promise.all(run.stages.map(({ name }) => checkpointsOf(log, run, name)))
  const ofStage = (stage: StageName): Checkpoint[] => read.find((_, i) => run.stages[i].name === stage) ?? []
  const [locals] = read
  const shards = ofStage('device').map(({ fleet }) => fleet && shardCheckpointFormat.decode(fleet))
  const totals = { ...NO_TOTALS }
  for (const { name } of run.stages)
    for (const checkpoint of ofStage(name)) addTotals(totals, totalsOf(name, checkpoint))
  const partitions = locals.map((checkpoint, partition) => {
    const { fleet, local } = checkpoint
    const next = progressOf(run, partition, checkpoint).processedTo
    const eventTime = isoTime(fleet ? routeCheckpointFormat.decode(fleet).timeMs : local?.eventTimeMs)
    return { partition, next, eventTime, watermark: isoTime(local?.watermark) }
  })
  // In offsets of the input, for the slowest shard. Its own topic's would say little: each holds thousands of samples.
  const deviceLags = partitions.map(({ partition, next }) => {
    const start = run.startOffset({ channel: 'rows', partition })
    return Math.max(0, next - Math.min(...shards.map((shard) => shard?.takenTo.at(partition) ?? start)))
  })
  const stages = run.stages.map(async ({ name, reads }, i) => {
    const channels = reads.filter((channel) => channel !== 'factors')
    const lags =
      name === 'device' ? deviceLags : await Promise.all(channels.map((one) => lagOf(log, run, one, read[i])))
    return { stage: name, members: await log.groupMembers(run.group(name)), lag: sum(lags) }
  })
  return {
    stages: await Promise.all(stages),
    totals,
    partitions,
    openWindows: openWindows(run, locals, ofStage('reduce').at(0)?.reduce?.waiting ?? []),
    ...(run.settings.fleet && fleetStatus(shards)),
  }
}

async function lagOf(log: Log, run: Run, channel: Channel, checkpoints: readonly Checkpoint[]): Promise<number> {
  // The reducer reads a tree's top only when it needs one, so the marker after the last stays unread.
  const marker = channel === 'tree-tops' || channel === 'round-r-blocks' ? 1 : 0
  const lags = range((await log.partitionCount(run.topic(channel))) ?? 0).map(async (partition) => {
    const positions = checkpoints.at(partition % checkpoints.length)?.positions
    const position = positions?.find((at) => at.channel === channel && at.partition === partition)
    const end = await log.offsetOf(run.at({ channel, partition }), 'end')
    return Math.max(0, end - marker - (position?.processedTo ?? run.startOffset({ channel, partition })))
  })
  return sum(await Promise.all(lags))
}

function fleetStatus(states: (ShardCheckpoint | null)[]): Pick<RunStatus, 'devices' | 'samples' | 'shards'> {
  const shards = states.map((one, shard) => {
    return { shard, devices: one?.devices ?? 0, eventTime: isoTime(one?.eventTimeMs) }
  })
  const samples = { ...NO_SAMPLES }
  for (const state of states) addSamples(samples, state?.samples ?? NO_SAMPLES)
  return { devices: sum(shards.map(({ devices }) => devices)), samples, shards }
}

function openWindows({ settings }: Run, locals: Checkpoint[], waiting: readonly number[]): RunStatus['openWindows'] {
  const panes = new Panes(settings)
  const filling = locals.flatMap(({ local }) => local?.windows.map(({ tally }) => tally.window) ?? [])
  const watermarks = locals.map(({ local }) => local?.watermark ?? -Infinity)
  return [...new Set([...waiting, ...filling])]
    .sort((a, b) => a - b)
    .map((pane) => ({
      start: panes.windowed ? isoTime(pane - panes.overlapMs) : null,
      end: isoTime(panes.endOf(pane)),
      heldBy: [...locals.keys()].filter((partition) => watermarks[partition] < panes.endOf(pane)),
    }))
    .filter(({ heldBy }) => heldBy.length > 0)
}
