import assert from 'node:assert'
import { readAll, readRange } from '../log/cursor'
import { InputChangedError } from '../log/log'
import type { RowDecoder, SampleDecoder } from '../input/fields/decoder'
import type { Checkpoint } from '../serde/records/checkpoint'
import { type Decision, decisionFormat } from '../serde/records/pipeline'
import { DeviceStage } from '../topology/fleet/stages/device-stage'
import { RouteStage } from '../topology/fleet/stages/route'
import { readDeviceBlock } from '../topology/fleet/windows/block-tree'
import { methodFor } from '../topology/methods'
import { MAX_VALUE_BYTES } from '../serde/records/parts'
import { type Emit, type Stage, valueOf } from '../topology/stage'
import { RollupStage } from '../topology/history/rollup'
import { AssembleStage } from '../topology/stages/assemble/assemble'
import { IncidentsStage } from '../topology/stages/incidents/incidents'
import { type LocalPorts, LocalStage } from '../topology/stages/local/local'
import { ReduceStage } from '../topology/stages/reduce/reduce'
import { RoundsStage, TreeStage } from '../topology/stages/reduce/stacking'
import { Panes } from '../topology/time/panes'
import { type JobView, type WatermarkPolicy, advanceAtStop, advanceLive } from '../topology/time/watermark'
import { factorLookup } from './factor-lookup'
import { devicePorts } from './fleet-ports'
import type { TaskScope } from './task-context'

/** Makes one task's stage anew for each start, and gives it the clock and the I/O that it needs. */
export function stageMaker(scope: TaskScope): (checkpoint: Checkpoint, emit: Emit, hasRoom: () => boolean) => Stage {
  const { id, log, run, kernels, checkpoints, onBadRow } = scope
  const { settings, schemaIds, shards } = run.manifest
  const { fleet } = settings
  const { partition } = id
  const keepsHistory = !scope.skipsHistory && run.channels.includes('summaries')
  const maxValueBytes = Math.min(scope.tuning.messageBytes, MAX_VALUE_BYTES)
  // It holds no progress, only compiled schemas and memory, so it outlasts a restart.
  let decoder: RowDecoder | undefined
  let sampleDecoder: SampleDecoder | undefined
  return (checkpoint, emit, hasRoom) => {
    const method = methodFor(settings, kernels, keepsHistory && !fleet)
    const context = { settings, method, kernels, schemaIds, maxValueBytes, partition, emit, keepsHistory }
    switch (id.stage) {
      case 'local':
        decoder ??= scope.createDecoder()
        return new LocalStage(context, checkpoint, { decoder, hasRoom, ...localPorts(scope, checkpoint) })
      case 'tree':
        return new TreeStage(context, checkpoint)
      case 'reduce':
        return new ReduceStage(context, checkpoint, (fresh) => checkpoints.partitions(fresh), shards !== null)
      case 'rounds':
        return new RoundsStage(context, checkpoint)
      case 'incidents':
        return new IncidentsStage(context, checkpoint, run.manifest.startOffsets.length)
      case 'assemble': {
        const served = async (): Promise<number[]> => run.servedBy(partition, await checkpoints.partitions(false))
        const ports = { ...factorLookup(scope), served: shards === null ? null : served }
        return new AssembleStage(context, ports, fleet && readDeviceBlock)
      }
      case 'rollup':
        return new RollupStage(context, checkpoint, (source, range) => readRange(log, run.at(source), range))
      case 'route': {
        assert(fleet)
        sampleDecoder ??= scope.createSampleDecoder()
        const ports = { decoder: sampleDecoder, ordered: run.manifest.origin === 'file', onBadRow }
        return new RouteStage(context, fleet, checkpoint, ports)
      }
      case 'device':
        assert(fleet)
        return new DeviceStage(context, fleet, checkpoint, devicePorts(scope, fleet))
    }
  }
}

function localPorts(scope: TaskScope, checkpoint: Checkpoint): Omit<LocalPorts, 'hasRoom' | 'decoder'> {
  const { run, clock, checkpoints, onBadRow } = scope
  const { partition } = scope.id
  const admission = async (): Promise<number | null> =>
    (await checkpoints.latest({ stage: 'reduce', partition: 0 })).reduce?.admittedAt.at(partition) ?? null
  const feedsIncidents = run.channels.includes('row-scores') && partition < run.manifest.startOffsets.length
  const timed = run.manifest.origin !== 'file' || run.manifest.choices.time !== undefined
  return {
    nowMs: () => clock.wallMs(),
    watermarkPolicy: watermarkPolicy(scope),
    recorded: recordedDecisions(scope, checkpoint.positions.at(0)?.processedTo ?? 0),
    admission: partition < run.manifest.startOffsets.length ? null : admission,
    feed: feedsIncidents ? { timed, bounded: scope.bounds !== null } : null,
    onBadRow,
    onRowsGone() {
      throw new InputChangedError(
        `Partition ${partition} of ${run.topic('rows')} no longer holds all the rows that the job had read for its ` +
          'open windows. Compaction does that, unless min.compaction.lag.ms is longer than the job was stopped',
      )
    },
  }
}

function watermarkPolicy(scope: TaskScope): WatermarkPolicy {
  const { id, run, log, clock, bounds, repeat, checkpoints, idleMs, busyIdleMs = idleMs } = scope
  const panes = new Panes(run.settings)
  const job: JobView = {
    nowMs: () => clock.wallMs(),
    progress: () => checkpoints.progress(),
    endOffset: (index) => log.offsetOf(run.at({ channel: 'rows', partition: index }), 'end'),
  }
  const idleRule = { idleMs, busyIdleMs, graceMs: run.settings.graceMs }
  const live = advanceLive(id.partition, idleRule, panes, job)
  if (bounds === null) return live
  const closing = advanceAtStop(bounds.stops, 'close', panes, job)
  if (bounds.isOpenEnded) return (own) => (bounds.stops() === null ? live : closing)(own)
  if (bounds.close) return closing
  if (run.manifest.replayOf === null) return advanceAtStop(bounds.stops, idleRule, panes, job)
  // A replay waits out no silence. Where it has no seals to repeat, the median alone would leave its last windows open.
  if (repeat?.seals || run.settings.windowMs === null) return advanceAtStop(bounds.stops, 'hold', panes, job)
  return advanceAtStop(bounds.stops, { ...idleRule, idleMs: Infinity, busyIdleMs: Infinity }, panes, job)
}

async function* recordedDecisions({ id: { partition }, log, repeat }: TaskScope, fromOffset: number) {
  if (repeat === null) return
  // Repeating a seal does nothing, so those from before the start may stay: they say what was closed by then.
  const applies = ({ kind, offset }: Decision): boolean =>
    kind === 'seal' ? repeat.seals : repeat.horizons && offset >= fromOffset
  for await (const records of readAll(log, repeat.run.at({ channel: 'decisions', partition }))) {
    const own = records.filter(({ key }) => repeat.run.manifest.shards === null || Number(key) === partition)
    yield* own.map((record) => decisionFormat.decode(valueOf(record))).filter(applies)
  }
}
