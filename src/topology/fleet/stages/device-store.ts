import type { LogRecord } from '../../../serde/records/log-record'
import {
  type FleetDecision,
  type MergeState,
  type ShardChange,
  type ShardCheckpoint,
  deviceStateFormat,
  shardChangeFormat,
} from '../../../serde/records/fleet-state'
import { valueOf } from '../../stage'
import { Device } from '../devices/device'
import type { ShardHost } from '../shard-host'

const RECORD_BYTES = 512 << 10
/** A generation's length doubles with this many devices, so that saving them all costs little beside it. */
const DEVICES_PER_LENGTH = 1250
/** What a byte of the changelog, and each of its records, costs a restart, in samples. */
const SAMPLES_PER_BYTE = 1 / 256
const SAMPLES_PER_RECORD = 100

type StoreCheckpoint = Pick<ShardCheckpoint, 'changes' | 'baseGeneration' | 'baseOffset'>

/**
 * A shard's devices, and their changelog. A device is saved only when it must be: a restart loads what was saved, and
 * takes again the readings since. The changelog is in generations, each of which saves every device at least once. So a
 * restart reads two generations at most, and the earlier ones are trimmed, with no need for the broker to compact.
 */
export class DeviceStore {
  readonly devices = new Map<string, Device>()
  /** The merge at the start of the base generation, once that has been read. */
  base: MergeState | null = null
  /** The decisions since then. */
  readonly decisions: FleetDecision[] = []
  private readonly saved: { -readonly [K in keyof StoreCheckpoint]: number }
  private generation = -1
  /** Where this generation begins in the by-device topic. */
  private generationOffset = 0
  private work = 0
  private loadedTo: number
  /** Where the generations begin in the changelog, as far as it has been read back. */
  private starts: { generation: number; offset: number }[] = []

  constructor(
    private readonly host: ShardHost,
    checkpoint: StoreCheckpoint | null,
    /** A generation's length with no devices. */
    private readonly generationSamples: number,
  ) {
    const { changes = 0, baseGeneration = 0, baseOffset = 0 } = checkpoint ?? {}
    this.saved = { changes, baseGeneration, baseOffset }
    this.loadedTo = changes === 0 ? Infinity : 0
  }

  get loaded(): boolean {
    return this.loadedTo === Infinity
  }

  /** Where a restart begins to read the changelog. */
  get neededFrom(): number {
    return this.starts.at(0)?.offset ?? Infinity
  }

  get checkpoint(): StoreCheckpoint {
    return { ...this.saved }
  }

  /** Once it is loaded, the changelog is read only to learn where its generations begin. */
  read(record: LogRecord): void {
    const isStart = record.key?.toString() === 'start'
    if (this.loaded && !isStart) return
    const change = shardChangeFormat.decode(valueOf(record))
    if (isStart) this.starts.push({ generation: change.generation, offset: record.offset })
    this.forgetStarts()
    if (this.loaded) return
    if (change.generation >= this.saved.baseGeneration) this.load(change)
    this.addWork(valueOf(record).length * SAMPLES_PER_BYTE)
    this.loadedTo = change.number + 1 === this.saved.changes ? Infinity : change.number + 1
  }

  addWork(samples: number): void {
    this.work += samples
  }

  /** Whether this generation should end. Its unsaved devices are then saved, and the next begins. */
  get generationIsOver(): boolean {
    return this.generation < 0 || this.work >= this.generationSamples * (1 + this.devices.size / DEVICES_PER_LENGTH)
  }

  *unsaved(): Generator<Device> {
    for (const device of this.devices.values()) if (device.savedIn < this.generation) yield device
  }

  /** All devices must have been saved in the generation that ends. */
  beginGeneration(start: MergeState): void {
    if (this.generation >= 0) this.saved.baseGeneration = this.generation
    this.saved.baseOffset = this.generationOffset
    this.generation++
    this.generationOffset = start.neededFrom
    this.work = 0
    this.forgetStarts()
    this.write('start', start.step, { start })
  }

  record(decision: FleetDecision, step: number): void {
    this.write('decision', step, { decision })
  }

  /** Returns the bytes written. A device that is not in `devices` any more is recorded as forgotten. */
  save(changed: Iterable<Device>, step: number, mostBytes = Infinity): number {
    let [saved, forgotten] = [new Array<Buffer>(), new Array<string>()]
    let [bytes, total] = [0, 0]
    const flush = (): void => {
      if (bytes > 0) this.write('devices', step, { saved, forgotten })
      ;[saved, forgotten, total, bytes] = [[], [], total + bytes, 0]
    }
    for (const device of changed) {
      const present = this.devices.get(device.key)
      if (present === device) bytes += saved[saved.push(deviceStateFormat.encode(device.state())) - 1].length
      else if (present === undefined) bytes += forgotten[forgotten.push(device.key) - 1].length + 1
      device.savedAt = step
      device.savedIn = this.generation
      if (bytes >= RECORD_BYTES) flush()
      if (total >= mostBytes) break
    }
    flush()
    return total
  }

  private load({ generation, step, start, decision, saved, forgotten }: ShardChange): void {
    if (start !== null) [this.work, this.generationOffset] = [0, start.neededFrom]
    this.generation = generation
    this.base ??= start
    if (decision !== null) this.decisions.push(decision)
    for (const key of forgotten) this.devices.delete(key)
    for (const state of saved.map((bytes) => deviceStateFormat.decode(bytes))) {
      const device = Object.assign(new Device(state.key, this.host, state), { savedAt: step, savedIn: generation })
      this.devices.set(state.key, device)
    }
  }

  private forgetStarts(): void {
    while ((this.starts.at(1)?.generation ?? Infinity) <= this.saved.baseGeneration) this.starts.shift()
  }

  private write(key: string, step: number, parts: Partial<ShardChange>): void {
    const { emit, partition } = this.host.context
    const change = { start: null, decision: null, saved: [], forgotten: [], ...parts }
    const value = shardChangeFormat.encode({
      ...change,
      number: this.saved.changes++,
      generation: this.generation,
      step,
    })
    this.addWork(SAMPLES_PER_RECORD + value.length * SAMPLES_PER_BYTE)
    emit([{ channel: 'changelog', partition, key, value }])
  }
}
