import assert from 'node:assert'
import { readAll, readRange } from '../log/cursor'
import { InputChangedError } from '../log/log'
import type { RowDecoder } from '../input/fields/decoder'
import type { SampleDecoder } from '../input/fields/samples'
import type { Checkpoint } from '../serde/records/checkpoint'
import { type Decision, decisionFormat } from '../serde/records/pipeline'
import { DeviceStage } from '../topology/fleet/stages/device-stage'
import { RouteStage } from '../topology/fleet/stages/route'
import { readDeviceBlock } from '../topology/fleet/windows/q-records'
import { methodFor } from '../topology/methods'
import { MAX_VALUE_BYTES } from '../serde/records/parts'
import { type Emit, type Stage, type StageContext, valueOf } from '../topology/stage'
import { RollupStage } from '../topology/history/rollup'
import { AssembleStage } from '../topology/stages/assemble/assemble'
import { IncidentsStage } from '../topology/stages/incidents/incidents'
import { type LocalPorts, LocalStage } from '../topology/stages/local/local'
import { ReduceStage } from '../topology/stages/reduce/reduce'
import { RoundsStage } from '../topology/stages/reduce/rounds'
import { TreeStage } from '../topology/stages/reduce/tree'
import { Panes } from '../topology/time/panes'
import { type JobView, type WatermarkPolicy, advanceAtStop, advanceLive } from '../topology/time/watermark'
import type { CheckpointView } from './checkpoint-view'
import { FactorLookup } from './factor-lookup'
import { devicePorts } from './fleet-ports'
import type { TaskContext, TaskId } from './task-context'

/** Makes one task's stage anew for each start, and gives it the clock and the I/O that it needs. */
export function stageMaker(
  task: TaskId,
  context: TaskContext,
  checkpoints: CheckpointView,
): (checkpoint: Checkpoint, emit: Emit, hasRoom: () => boolean) => Stage {
  const { run, kernels } = context
  const { settings, schemaIds, shards } = run.manifest
  const { fleet } = settings
  const { partition } = task
  // It holds no progress, only compiled schemas and memory, so it outlasts a restart.
  let decoder: RowDecoder | undefined
  let sampleDecoder: SampleDecoder | undefined
  return (checkpoint, emit, hasRoom) => {
    const keepsHistory = !context.skipsHistory && run.channels.includes('summaries')
    const method = methodFor(settings, kernels, keepsHistory && !fleet)
    const maxValueBytes = Math.min(context.tuning.messageBytes, MAX_VALUE_BYTES)
    const stageContext: StageContext = {
      settings,
      method,
      kernels,
      schemaIds,
      maxValueBytes,
      partition,
      emit,
      keepsHistory,
    }
    switch (task.stage) {
      case 'local':
        decoder ??= context.createDecoder()
        return new LocalStage(stageContext, checkpoint, {
          decoder,
          hasRoom,
          ...localPorts(partition, checkpoint, context, checkpoints),
        })
      case 'tree':
        return new TreeStage(stageContext, checkpoint, shards !== null)
      case 'reduce':
        return new ReduceStage(stageContext, checkpoint, {
          partitions: (fresh) => checkpoints.partitions(fresh),
          topsLieWithBlocks: shards !== null,
        })
      case 'rounds':
        return new RoundsStage(stageContext, checkpoint)
      case 'incidents':
        return new IncidentsStage(stageContext, checkpoint, run.manifest.startOffsets.length)
      case 'assemble': {
        const { factor, mayTurnUp } = new FactorLookup(partition, context)
        const served = async (): Promise<number[]> => run.servedBy(partition, await checkpoints.partitions(false))
        const ports = { factor, mayTurnUp, served: shards === null ? null : served }
        return new AssembleStage(stageContext, ports, fleet && readDeviceBlock)
      }
      case 'rollup':
        return new RollupStage(stageContext, checkpoint, (source, range) =>
          readRange(context.log, run.at(source), range),
        )
      case 'route': {
        assert(fleet)
        sampleDecoder ??= context.createSampleDecoder()
        const ports = { decoder: sampleDecoder, ordered: run.manifest.origin === 'file', onBadRow: context.onBadRow }
        return new RouteStage(stageContext, fleet, checkpoint, ports)
      }
      case 'device':
        assert(fleet)
        return new DeviceStage(stageContext, fleet, checkpoint, devicePorts(partition, fleet, context, checkpoints))
    }
  }
}

function localPorts(
  partition: number,
  checkpoint: Checkpoint,
  context: TaskContext,
  checkpoints: CheckpointView,
): Omit<LocalPorts, 'hasRoom' | 'decoder'> {
  const { run, clock, onBadRow } = context
  const admission = async (): Promise<number | null> =>
    (await checkpoints.latest({ stage: 'reduce', partition: 0 })).reduce?.admittedAt.at(partition) ?? null
  const feedsIncidents = run.channels.includes('row-scores') && partition < run.manifest.startOffsets.length
  const timed = run.manifest.origin !== 'file' || run.manifest.choices.time !== undefined
  return {
    nowMs: () => clock.wallMs(),
    watermarkPolicy: watermarkPolicy(partition, context, checkpoints),
    recorded: recordedDecisions(partition, checkpoint.positions.at(0)?.processedTo ?? 0, context),
    admission: partition < run.manifest.startOffsets.length ? null : admission,
    feed: feedsIncidents ? { timed, bounded: context.bounds !== null } : null,
    onBadRow,
    onRowsGone() {
      throw new InputChangedError(
        `Partition ${partition} of ${run.topic('rows')} no longer holds all the rows that the job had read for its ` +
          'open windows. Compaction does that, unless min.compaction.lag.ms is longer than the job was stopped',
      )
    },
  }
}

function watermarkPolicy(
  partition: number,
  { run, log, clock, bounds, repeat, idleMs, busyIdleMs = idleMs }: TaskContext,
  checkpoints: CheckpointView,
): WatermarkPolicy {
  const panes = new Panes(run.settings)
  const job: JobView = {
    nowMs: () => clock.wallMs(),
    progress: () => checkpoints.progress(),
    endOffset: (index) => log.offsetOf(run.at({ channel: 'rows', partition: index }), 'end'),
  }
  const idleRule = { idleMs, busyIdleMs, graceMs: run.settings.graceMs }
  if (bounds === null) return advanceLive(partition, idleRule, panes, job)
  if (bounds.isOpenEnded) {
    const [live, atStop] = [
      advanceLive(partition, idleRule, panes, job),
      advanceAtStop(bounds.stops, 'close', panes, job),
    ]
    return (own) => (bounds.stops() === null ? live : atStop)(own)
  }
  if (bounds.close) return advanceAtStop(bounds.stops, 'close', panes, job)
  if (run.manifest.replayOf === null) return advanceAtStop(bounds.stops, idleRule, panes, job)
  // A replay waits out no silence. Where it has no seals to repeat, the median alone would leave its last windows open.
  if (repeat?.seals || run.settings.windowMs === null) return advanceAtStop(bounds.stops, 'hold', panes, job)
  return advanceAtStop(bounds.stops, { ...idleRule, idleMs: Infinity, busyIdleMs: Infinity }, panes, job)
}

function recordedDecisions(
  partition: number,
  fromOffset: number,
  { log, repeat }: TaskContext,
): LocalPorts['recorded'] {
  if (repeat === null) return null
  const batches = readAll(log, repeat.run.at({ channel: 'decisions', partition }))
  // Repeating a seal does nothing, so those from before the start may stay: they say what was closed by then.
  const applies = ({ kind, offset }: Decision): boolean =>
    kind === 'seal' ? repeat.seals : repeat.horizons && offset >= fromOffset
  let ahead: Decision[] = []
  return async (throughOffset) => {
    while (ahead.length === 0) {
      const batch = await batches.next()
      if (batch.done) return []
      const own = batch.value.filter(({ key }) => repeat.run.manifest.shards === null || Number(key) === partition)
      ahead = own.map((record) => decisionFormat.decode(valueOf(record))).filter(applies)
    }
    const beyond = ahead.findIndex(({ offset }) => offset > throughOffset)
    return ahead.splice(0, beyond < 0 ? ahead.length : beyond)
  }
}
