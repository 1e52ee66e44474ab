import type { SampleDecoder } from '../../../input/fields/decoder'
import { NO_STATE, NO_TOTALS, type StageState } from '../../../serde/records/checkpoint'
import type { RowFault } from '../../../serde/records/faults'
import { type RouteCheckpoint, routeCheckpointFormat } from '../../../serde/records/fleet-state'
import { type LogRecord, type RecordTable, tableOf } from '../../../serde/records/log-record'
import type { DeadLetter } from '../../../serde/records/published'
import type { SampleKind, SampleSink } from '../../../serde/records/readings'
import { Mark, RoutedBuilder, Signal } from '../../../serde/records/routed'
import { deadLetter, deadLetterRecord } from '../../dead-letters'
import type { FleetSettings } from '../../settings'
import type { ChannelPartition, Stage, StageContext } from '../../stage'
import { isLeftOut } from '../../time/panes'
import { vote } from '../time/partition-time'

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
/** Every shard hears of the partition's time this often within --idle, so that it can tell that its devices are silent. */
const HEARTBEATS_PER_IDLE = 10

/** FNV-1a of the key's UTF-16 units, with a final mix so that keys which differ in one digit spread well. */
function hashOf(key: string): number {
  let hash = 0x811c9dc5
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193)
  hash = Math.imul(hash ^ (hash >>> 16), 0x45d9f3b)
  return (hash ^ (hash >>> 16)) & 0x3fffffff
}

/** Decodes one input partition's records, and sends each device's samples to its shard with the partition's time. */
export class RouteStage implements Stage, SampleSink {
  private readonly saved: RouteCheckpoint
  private readonly batches = Array.from({ length: this.fleet.shards }, () => new RoutedBuilder())
  /** The present record is at `place` among these. */
  private records = tableOf([])
  private place = 0
  private offset = -1
  /** Of the present reading in its record. */
  private index = -1
  private device = ''
  private timeMs = NaN
  private row = 0
  /** Where the present reading's samples go; null if it is left out. */
  private batch: RoutedBuilder | null = null
  private leftOut = false
  private isEmpty = false
  private owesHeartbeat = false
  private isFull = false

  constructor(
    private readonly context: StageContext,
    private readonly fleet: FleetSettings,
    { fleet: state }: StageState,
    private readonly ports: RoutePorts,
  ) {
    this.saved = state
      ? routeCheckpointFormat.decode(state)
      : { timeMs: -Infinity, votes: [], ballots: 0, sentTo: 0, totals: { ...NO_TOTALS } }
  }

  sources(): ChannelPartition[] {
    return [{ channel: 'rows', partition: this.context.partition }]
  }

  async process(_source: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    await this.processFetch(tableOf(records))
    return records.length
  }

  async processFetch(records: RecordTable): Promise<void> {
    this.records = records
    for (this.place = 0; this.place < records.length;) this.route(await this.ports.decoder.open(records, this.place))
    this.send(this.offset + 1)
  }

  /** Transaction markers and aborted records move the position too, and the shards may be waiting to hear of that. */
  tick(next: (source: ChannelPartition) => number | null): number {
    this.send(next(this.sources()[0]) ?? 0)
    return Infinity
  }

  state(): StageState {
    return { ...NO_STATE, fleet: routeCheckpointFormat.encode(this.saved) }
  }

  reading(device: string, timeMs: number, row: number): void {
    if (device.length > LONGEST_KEY) this.reject(KEY_TOO_LONG, null, timeMs, row)
    else this.begin(device, timeMs, row)
  }

  sample(column: string, value: number, kind: SampleKind): void {
    const { batch } = this
    this.isEmpty = false
    if (batch) batch.sample(batch.codeOf(column, 2 * kind), value, this.offset, this.index)
    else if (this.leftOut) this.skip(1)
  }

  reject(fault: RowFault, device: string | null, timeMs: number, row: number): void {
    const { context, offset } = this
    const key = device !== null && device.length <= LONGEST_KEY ? device : null
    // The device counts the letter in its window, if the time tells which.
    const isCounted = key !== null && (!Number.isNaN(timeMs) || fault.reason !== 'no-time')
    this.begin(isCounted ? key : null, timeMs, row)
    this.endReading(Mark.rejected)
    this.batch = null
    if (this.leftOut) {
      this.skip(1)
      return
    }
    const origin = { partition: context.partition, offset, index: this.index, row }
    const shard = (key === null ? context.partition : hashOf(key)) % this.fleet.shards
    const value = row === 0 && this.index === 0 ? this.records.at(this.place).value : null
    const letter = deadLetter(origin, timeMs, fault, { key: key === null ? null : Buffer.from(key), value })
    this.ports.onBadRow(letter)
    this.saved.totals.rejected++
    context.emit([deadLetterRecord(letter, context.schemaIds, shard)])
  }

  skip(samples: number): void {
    this.saved.totals.skipped += samples
  }

  private route(end: number): void {
    const { records, ports } = this
    for (; this.place < end; this.place++) {
      this.offset = records.offsetOf(this.place)
      this.index = -1
      ports.decoder.decodeAt(this.place, this)
      this.endReading(Mark.empty)
      if (this.batch) this.offset = records.offsetOf((this.place = ports.decoder.addAlike(this.place, this.batch)))
      if (this.isFull) this.send(this.offset + 1)
    }
  }

  private begin(device: string | null, timeMs: number, row: number): void {
    this.endReading(Mark.empty)
    this.index++
    const continues = this.batch !== null && device === this.device && timeMs === this.timeMs && row === this.row
    if (!continues) {
      this.leftOut = isLeftOut(timeMs, this.context.settings)
      this.batch = device === null || this.leftOut ? null : this.beginGroup(device, timeMs, row)
    }
    this.isEmpty = this.batch !== null
    this.isFull ||= this.batch !== null && this.batch.bytes >= BATCH_BYTES
  }

  /** The heartbeat follows the reading that moved the time, so that its device does not seem silent for that while. */
  private endReading(mark: number): void {
    if (this.isEmpty) this.batch?.sample(mark, 0, this.offset, this.index)
    if (this.owesHeartbeat) this.signal(Signal.heartbeat, this.saved.timeMs)
    this.isEmpty = this.owesHeartbeat = false
  }

  private beginGroup(device: string, timeMs: number, row: number): RoutedBuilder {
    const { saved, batches } = this
    const { idleMs } = this.fleet
    const hash = hashOf(device)
    const beforeMs = saved.timeMs
    if (!this.ports.ordered) vote(saved, hash, timeMs, idleMs)
    else if (timeMs > beforeMs) saved.timeMs = timeMs
    // The step waits in the merge until the other partitions have had time to make it too.
    if (saved.timeMs < beforeMs) this.signal(Signal.stepBack, beforeMs + Math.ceil(idleMs / 2))
    const beatMs = idleMs / HEARTBEATS_PER_IDLE
    this.owesHeartbeat = Math.floor(saved.timeMs / beatMs) !== Math.floor(beforeMs / beatMs)
    this.device = device
    this.timeMs = timeMs
    this.row = row
    const batch = batches[hash % batches.length]
    batch.group(device, timeMs, row, saved.timeMs)
    return batch
  }

  private signal(signal: number, partitionMs: number): void {
    for (const batch of this.batches) {
      batch.group(signal, NaN, 0, partitionMs)
      batch.sample(Mark.empty, 0, this.offset, 0)
      this.isFull ||= batch.bytes >= BATCH_BYTES
    }
    this.batch = null
  }

  private send(processedTo: number): void {
    const { saved, batches, context } = this
    if (processedTo <= saved.sentTo) return
    saved.sentTo = processedTo
    const progress = { partition: context.partition, processedTo, partitionMs: saved.timeMs }
    const key = `${context.partition}`
    context.emit(
      batches.map((batch, shard) => ({ channel: 'by-device', partition: shard, key, value: batch.encode(progress) })),
    )
    ;[this.batch, this.isFull] = [null, false]
  }
}
