// Gives a shard of format 2 a snapshot of today's kind, and routes again the readings that it had yet to take.
import assert from 'node:assert'
import { type Checkpoint, NO_EPOCH } from '../../../serde/records/checkpoint'
import { shardCheckpointFormat } from '../../../serde/records/fleet-state'
import { MAX_VALUE_BYTES } from '../../../serde/records/parts'
import { Mark, RoutedBuilder, Signal } from '../../../serde/records/routed'
import { Shard } from '../../../topology/fleet/devices/shard'
import { Changelog } from '../../../topology/fleet/stages/changelog'
import { methodFor } from '../../../topology/methods'
import type { OutputRecord, StageContext } from '../../../topology/stage'
import { timeOf } from '../checkpoint'
import { ReplayOutputs, convertDevice } from './fleet-device'
import type { HaltedTask } from './migrate'
import { type Unread, readOldShard } from './old-shard'

const ROUTED_BYTES = 512 << 10

export async function convertShard(stored: Checkpoint, task: HaltedTask): Promise<Checkpoint> {
  const { log, kernels, run, partition, outputs, commit } = task
  const { settings, schemaIds, startOffsets } = run.manifest
  assert(settings.fleet)
  const saved = stored.fleet && shardCheckpointFormat.decode(stored.fleet)
  const old = await readOldShard(task, saved?.snapshot ?? 0, saved?.step ?? 0)
  // The task begins here, past what an attempt that crashed may have written.
  const positions = await Promise.all(
    (['changelog', 'by-device'] as const).map(async (channel) => {
      const end = await log.offsetOf(run.at({ channel, partition }), 'end')
      return { channel, partition, processedTo: end, restoreFrom: end, leaderEpoch: NO_EPOCH }
    }),
  )

  const context: StageContext = {
    ...{ settings, method: methodFor(settings, kernels), kernels, schemaIds, partition },
    maxValueBytes: MAX_VALUE_BYTES,
    emit: (records) => outputs.push(...(records as OutputRecord[])),
  }
  const gathered = new ReplayOutputs(context, () => undefined, saved)
  const setup = {
    startOffsets: old.unread.map((_, input) => startOffsets.at(input) ?? 0),
    makesWindows: settings.windowMs !== null,
    hasRetries: true,
  }
  const shard = new Shard(context, settings.fleet, gathered, setup)
  const fresh = shard.state()
  // Devices that it had forgotten had published all their windows.
  const forgottenMs = shard.panes.boundaryAt(timeOf(saved?.eventTimeMs ?? NaN) - settings.fleet.forgetMs)
  const state = {
    ...fresh,
    serials: saved?.changes ?? 0,
    dropped: shard.keepsLateRows && forgottenMs > -Infinity ? [-Infinity, shard.panes.endOf(forgottenMs)] : [],
    merge: { ...fresh.merge, neededFrom: positions[1].restoreFrom },
  }

  const changelog = new Changelog(context, null)
  const devices = old.devices.map((device) => ({ state: () => convertDevice(device, shard, gathered) }))
  for (const writing = changelog.snapshot(state, devices); !writing.next().done;) await commit()
  for (const [input, unread] of old.unread.entries())
    for await (const value of routed(unread, input)) {
      outputs.push({ channel: 'by-device', partition, key: `${input}`, value })
      await commit()
    }

  const fleet = shardCheckpointFormat.encodeToKeep({
    ...{ ...changelog.position, ...gathered.counts, step: state.step, takenTo: setup.startOffsets },
    ...{ devices: devices.length, eventTimeMs: saved?.eventTimeMs ?? -Infinity },
  })
  for (const output of gathered.take()) outputs.push(output)
  return { ...stored, positions, fleet }
}

async function* routed({ head, rest }: Unread, partition: number): AsyncGenerator<Buffer> {
  const batch = new RoutedBuilder()
  while (head) {
    const { key, timeMs, row, offset, index, samples } = head
    const partitionMs = timeOf(head.watermark)
    batch.group(key ?? Signal.heartbeat, timeMs, row, partitionMs)
    for (const { name, value, kind } of samples ?? []) batch.sample(batch.codeOf(name, kind), value, offset, index)
    if (!samples?.length) batch.sample(samples ? Mark.empty : Mark.rejected, 0, offset, index)
    head = (await rest.next()).value
    if (!head || batch.bytes >= ROUTED_BYTES) yield batch.encode({ partition, processedTo: offset, partitionMs })
  }
}
