// Reads a shard of format 2. That saved a device only now and then, and a restart took again the readings since, in the
// order in which it had merged the input's partitions. So the same merge tells which readings a saved device has had.
import assert from 'node:assert'
import { Cursor, readAll } from '../../../log/cursor'
import type { Log, TopicPartition } from '../../../log/log'
import type { Origin } from '../../../serde/records/fleet-state'
import { Kind } from '../../../serde/records/routed'
import { valueOf } from '../../../topology/stage'
import type { Run } from '../../run'
import { type OldMerge, oldChangeFormat, oldDeviceFormat, oldReadingsFormat } from '../fleet-records'

export interface OldReading extends Origin {
  readonly timeMs: number
  /** Null if it is a dead letter. */
  readonly samples: readonly { readonly name: string; readonly value: number; readonly kind: number }[] | null
}

/** One with no key only tells its partition's time. */
type RoutedReading = OldReading & { readonly key: string | null; readonly watermark: number }

export interface SavedDevice {
  readonly bytes: Buffer
  /** How many readings the shard had taken when it was saved. */
  readonly step: number
  /** Those that it took after that. */
  readonly since: OldReading[]
}

/** One input partition's readings that the shard has yet to take. */
export interface Unread {
  head: RoutedReading | undefined
  readonly rest: AsyncGenerator<RoutedReading, undefined>
}

export interface OldShard {
  readonly devices: ReadonlyMap<string, SavedDevice>
  readonly unread: readonly Unread[]
  /** No device was saved before this, by the wall clock. */
  readonly savedAtMs: number
}

/** `generation` is the first of the changelog that counts, and `steps` how many readings the shard had taken in all. */
export async function readOldShard(
  log: Log,
  run: Run,
  shard: number,
  generation: number,
  steps: number,
): Promise<OldShard> {
  const devices = new Map<string, SavedDevice>()
  const limits: (readonly number[])[] = []
  let base: OldMerge | null = null
  let savedAtMs = Date.now()
  for await (const records of readAll(log, run.at({ channel: 'changelog', partition: shard }))) {
    for (const record of records.filter((each) => oldChangeFormat.matches(valueOf(each)))) {
      const change = oldChangeFormat.decode(valueOf(record))
      if (change.generation < generation) continue
      base ??= change.start
      savedAtMs = Math.min(savedAtMs, record.timeMs)
      if (change.decision) limits.push(change.decision.through)
      for (const key of change.forgotten) devices.delete(key)
      for (const bytes of change.saved)
        devices.set(oldDeviceFormat.decode(bytes).key, { bytes, step: change.step, since: [] })
    }
  }
  if (base?.pending) limits.unshift(base.pending.through)

  const unread: Unread[] = []
  const partitions = (await log.partitionCount(run.checkpoints('route', 0).topic)) ?? 0
  for (let partition = 0; partition < partitions; partition++) {
    const { batchOffset = 0, at = 0 } = base?.senders.at(partition) ?? {}
    const from = Math.max(batchOffset, base?.neededFrom ?? 0)
    const rest = readingsOf(log, run.at({ channel: 'by-device', partition: shard }), partition, from, at)
    unread.push({ head: (await rest.next()).value, rest })
  }
  // A decision admitted partitions, and had the readings through its offsets taken before any others.
  for (let { step, members } = base ?? { step: 0, members: 0 }; step < steps;) {
    const through = limits.at(0)
    members = Math.max(members, through?.length ?? 0)
    let next: RoutedReading | undefined
    for (const { head } of unread.slice(0, members)) {
      const isDue = head && head.offset < (through ? (through.at(head.partition) ?? 0) : Infinity)
      if (isDue && head.watermark < (next?.watermark ?? Infinity)) next = head
    }
    if (next === undefined) {
      assert(limits.shift(), 'Readings that a shard had taken have gone from the by-device topic')
      continue
    }
    const device = next.key === null ? undefined : devices.get(next.key)
    if (device && device.step <= step) device.since.push(next)
    unread[next.partition].head = (await unread[next.partition].rest.next()).value
    step++
  }
  return { devices, unread, savedAtMs }
}

/** From the record at `from` on, less the first `skip`. */
async function* readingsOf(
  log: Log,
  at: TopicPartition,
  partition: number,
  from: number,
  skip: number,
): Unread['rest'] {
  for await (const records of new Cursor(log, at, from).batches()) {
    for (const record of records) {
      if (Number(record.key) !== partition || !oldReadingsFormat.matches(valueOf(record))) continue
      const { devices, columns, readings, samples } = oldReadingsFormat.decode(valueOf(record))
      for (let start = 0, next = 0; start < readings.length;) {
        const [device, timeMs, row, count, offset, index, watermark] = readings.subarray(start, (start += 7))
        const own = Array.from({ length: count }, () => {
          const [code, value] = samples.subarray(next, (next += 2))
          return { name: columns[code >> 1], value, kind: code & 1 ? Kind.counter : Kind.gauge }
        })
        const key = device < 0 ? null : devices[device]
        if (skip-- <= 0)
          yield { key, timeMs, partition, offset, index, row, watermark, samples: count < 0 ? null : own }
      }
    }
  }
}
