import {
  type DeviceState,
  type FleetDecision,
  type ShardChange,
  type ShardCheckpoint,
  type ShardState,
  type TreeState,
  deviceStateFormat,
  shardChangeFormat,
} from '../../../serde/records/fleet-state'
import type { LogRecord } from '../../../serde/records/log-record'
import { type StageContext, valueOf } from '../../stage'

const RECORD_BYTES = 512 << 10

/**
 * A shard's changelog: a snapshot now and then, and between them only what taking the samples again would not repeat.
 * That is its decisions, and the R factors whose Q¹ has been published, which another CPU might round differently.
 * All before the last whole snapshot is trimmed, with no need for the broker to compact.
 */
export class Changelog {
  /** Those that are recorded and wait their turn. */
  decisions: FleetDecision[] = []
  /** The latest of each that has grown since the snapshot, by its serial. */
  readonly trees = new Map<number, TreeState>()
  isLoaded: boolean
  readonly position: Record<'changes' | 'snapshot' | 'snapshotOffset', number>
  /** Where snapshots begin in the topic, by their numbers, as far as it has been read back. */
  private starts: { number: number; offset: number }[] = []

  constructor(
    private readonly context: StageContext,
    saved: ShardCheckpoint | null,
  ) {
    const { changes = 0, snapshot = -1, snapshotOffset = 0 } = saved ?? {}
    this.position = { changes, snapshot, snapshotOffset }
    this.isLoaded = changes === 0
  }

  /** Where a restart begins to read it. */
  get neededFrom(): number {
    this.starts = this.starts.filter((_, at) => !(this.starts[at + 1]?.number <= this.position.snapshot))
    return this.starts.at(0)?.offset ?? Infinity
  }

  /** Returns a piece of the snapshot that a restart begins from. Once loaded, it only learns where snapshots begin. */
  read(record: LogRecord): Pick<ShardChange, 'shard' | 'devices'> | null {
    const isStart = this.starts.length === 0 || record.key?.toString() === 'snapshot'
    if (this.isLoaded && !isStart) return null
    const { number, snapshot, shard, devices, decision, tree } = shardChangeFormat.decode(valueOf(record))
    if (isStart) this.starts.push({ number, offset: record.offset })
    const { position } = this
    if (this.isLoaded || number < position.snapshot) return null
    if (decision) this.decisions.push(decision)
    if (tree) this.trees.set(tree.serial, tree)
    this.isLoaded = number + 1 === position.changes
    return snapshot === position.snapshot ? { shard, devices } : null
  }

  /** Writes one record at each step. Nothing may change meanwhile. It counts only once it is whole. */
  *snapshot(shard: ShardState, devices: Iterable<{ state(): DeviceState }>): Generator<void> {
    const snapshot = this.position.changes
    this.write('snapshot', { snapshot, shard })
    let [some, bytes] = [new Array<Buffer>(), 0]
    for (const device of devices) {
      bytes += some[some.push(deviceStateFormat.encodeToKeep(device.state())) - 1].length
      if (bytes < RECORD_BYTES) continue
      this.write('devices', { snapshot, devices: some })
      ;[some, bytes] = [[], 0]
      yield
    }
    if (bytes > 0) this.write('devices', { snapshot, devices: some })
    Object.assign(this.position, { snapshot, snapshotOffset: shard.merge.neededFrom })
  }

  /** Returns its size in bytes. */
  write(key: 'snapshot' | 'devices' | 'decision' | 'tree', parts: Partial<ShardChange>): number {
    const { emit, partition } = this.context
    const number = this.position.changes++
    const empty = { snapshot: -1, shard: null, devices: [], decision: null, tree: null }
    const value = shardChangeFormat.encode({ number, ...empty, ...parts })
    emit([{ channel: 'changelog', partition, key, value }])
    return value.length
  }
}
