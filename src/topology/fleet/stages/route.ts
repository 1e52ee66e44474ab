import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import type { SampleDecoder } from '../../../input/fields/samples'
import type { SampleKind, SampleSink } from '../../../serde/records/readings'
import { NO_STATE, NO_TOTALS, type StageState } from '../../../serde/records/checkpoint'
import { type RouteCheckpoint, routeCheckpointFormat } from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import { ReadingsBuilder } from '../../../serde/records/readings'
import type { FleetSettings } from '../../settings'
import type { ChannelPartition, Stage, StageContext } from '../../stage'
import { isLeftOut } from '../../time/panes'
import { deviceDeadLetter } from '../dead-letters'
import { newClock } from '../time/agreed-clock'
import { vote } from '../time/sender-watermark'

export interface RoutePorts {
  readonly decoder: SampleDecoder
  /** Whether the input is known to be in order of time, as a file's is. */
  readonly ordered: boolean
  /** Told of each dead letter before it is emitted. By throwing, it stops the run with that record still unread. */
  readonly onBadRow: (letter: DeadLetter) => void
}

const BATCH_BYTES = 256 << 10
/** A device's key is part of every record about it. */
const LONGEST_KEY = 1024
const KEY_TOO_LONG: RowFault = {
  reason: 'no-key',
  column: null,
  detail: `The value of --by is longer than ${LONGEST_KEY} characters. Choose a field that names the device.`,
}
/** Every shard hears of the watermark this often within --idle, so that it can tell that its own devices are silent. */
const HEARTBEATS_PER_IDLE = 10

/** FNV-1a of the key's UTF-16 units, with a final mix so that keys which differ in one digit spread well. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x45d9f3b)
  return (hash ^ (hash >>> 16)) & 0x3fffffff
}

/** Decodes one input partition's records, and sends each device's readings to its shard with the partition's watermark. */
export class RouteStage implements Stage, SampleSink {
  private readonly source: ChannelPartition
  private readonly saved: RouteCheckpoint
  private readonly batches: ReadingsBuilder[]
  private record: LogRecord = { offset: -1, timeMs: 0, key: null, value: null }
  private index = 0
  /** Where the present reading's samples go; null if it is left out. */
  private batch: ReadingsBuilder | null = null
  private leftOut = false
  /** The device of the last reading, which the next one often shares. */
  private last = { device: '', hash: hashOf('') }

  constructor(
    private readonly context: StageContext,
    private readonly fleet: FleetSettings,
    { fleet: state }: StageState,
    private readonly ports: RoutePorts,
  ) {
    this.source = { channel: 'rows', partition: context.partition }
    this.saved = state
      ? routeCheckpointFormat.decode(state)
      : { clock: newClock(), voters: [], ballots: 0, sentTo: 0, totals: { ...NO_TOTALS } }
    this.batches = Array.from({ length: fleet.shards }, () => new ReadingsBuilder())
  }

  sources(): ChannelPartition[] {
    return [this.source]
  }

  wants(): boolean {
    return true
  }

  async process(_source: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    const { decoder } = this.ports
    await decoder.prepare(records)
    for (const record of records) {
      this.record = record
      this.index = 0
      decoder.decode(record, this)
      if (this.batches.some(({ bytes }) => bytes >= BATCH_BYTES)) this.send(record.offset + 1)
    }
    this.send(this.record.offset + 1)
    return records.length
  }

  restore(): Promise<void> {
    return Promise.resolve()
  }

  /** Transaction markers and aborted records move the position too, and the shards may be waiting to hear of that. */
  tick(next: (source: ChannelPartition) => number | null): Promise<number> {
    this.send(next(this.source) ?? 0)
    return Promise.resolve(Infinity)
  }

  neededFrom(): number {
    return Infinity
  }

  state(): StageState {
    return { ...NO_STATE, fleet: routeCheckpointFormat.encode(this.saved) }
  }

  reading(device: string, timeMs: number, row: number): void {
    if (device.length > LONGEST_KEY) this.reject(KEY_TOO_LONG, null, timeMs, row)
    else this.batch = this.forward(device, timeMs, row)
  }

  sample(column: string, value: number, kind: SampleKind): void {
    if (this.batch) this.batch.sample(column, value, kind)
    else if (this.leftOut) this.skip(1)
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    const { context, record, index } = this
    const key = device !== null && device.length <= LONGEST_KEY ? device : null
    // The device counts the letter in its window, if the time tells which.
    const counted = key !== null && (!Number.isNaN(timeMs) || fault.reason !== 'no-time')
    if (counted) this.forward(key, timeMs, row)?.fail(fault)
    else this.index++
    this.batch = null
    this.leftOut = isLeftOut(timeMs, context.settings)
    if (this.leftOut) {
      this.skip(1)
      return
    }
    const origin = { partition: context.partition, offset: record.offset, index, row }
    const shard = (key === null ? context.partition : hashOf(key)) % this.fleet.shards
    const value = row === 0 && index === 0 ? record.value : null
    const { letter, output } = deviceDeadLetter({ key, origin, timeMs, fault, value, cells: null }, shard, context)
    this.ports.onBadRow(letter)
    this.saved.totals.rejected++
    context.emit([output])
  }

  skip(samples: number): void {
    this.saved.totals.skipped += samples
  }

  private forward(device: string, timeMs: number, row: number): ReadingsBuilder | null {
    const { saved, record, batches } = this
    const index = this.index++
    this.leftOut = isLeftOut(timeMs, this.context.settings)
    if (this.leftOut) return null
    if (device !== this.last.device) this.last = { device, hash: hashOf(device) }
    const { hash } = this.last
    const before = saved.clock.timeMs
    if (!this.ports.ordered) vote(saved, hash, timeMs)
    else if (timeMs > before) saved.clock.timeMs = timeMs
    const watermark = saved.clock.timeMs
    if (watermark > before && this.heartbeatOf(watermark) > this.heartbeatOf(before)) {
      for (const batch of batches) batch.reading(null, NaN, 0, record.offset, index, watermark)
    }
    const batch = batches[hash % batches.length]
    batch.reading(device, timeMs, row, record.offset, index, watermark)
    return batch
  }

  private heartbeatOf(watermark: number): number {
    return Math.floor((watermark * HEARTBEATS_PER_IDLE) / this.fleet.idleMs)
  }

  private send(processedTo: number): void {
    const { saved, batches, context } = this
    if (processedTo <= saved.sentTo) return
    saved.sentTo = processedTo
    const progress = { partition: context.partition, processedTo, watermark: saved.clock.timeMs }
    const key = `${context.partition}`
    context.emit(
      batches.map((batch, shard) => ({ channel: 'by-device', partition: shard, key, value: batch.encode(progress) })),
    )
    batches.forEach((_, shard) => (batches[shard] = new ReadingsBuilder()))
  }
}
