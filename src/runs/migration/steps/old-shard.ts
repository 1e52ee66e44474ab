// Reads a shard of format 2. That saved a device only now and then, and a restart took again the readings since, in the
// order in which it had merged the input's partitions. So the same merge tells which readings a saved device has had.
import assert from 'node:assert'
import type { V2 } from '#records'
import { type Mutable, RecordFormat } from '../../../serde/binary/record-format'
import type { Incident } from '../../../serde/records/detection'
import type { Origin } from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import { Kind } from '../../../serde/records/routed'
import { valueOf } from '../../../topology/stage'
import { type Output, type Published, recordsOf, valuesOf } from '../../published'
import type { HaltedTask } from './migrate'

export const oldDeviceFormat = new RecordFormat<Mutable<V2.DeviceState>>('DeviceState', { file: 'v2/DeviceState' })
const oldChangeFormat = new RecordFormat<V2.ShardChange>('ShardChange', { file: 'v2/ShardChange' })
const oldReadingsFormat = new RecordFormat<V2.Readings>('Readings', { file: 'v2/Readings' })

/** A task may have moved between hosts whose clocks differ. */
const CLOCK_SLACK_MS = 600_000

export interface OldReading extends Origin {
  /** One with no key only tells its partition's time. */
  readonly key: string | null
  readonly timeMs: number
  readonly watermark: number
  /** Null if it is a dead letter. */
  readonly samples: readonly { readonly name: string; readonly value: number; readonly kind: number }[] | null
}

export interface SavedDevice {
  readonly bytes: Buffer
  /** How many readings the shard had taken when it was saved. */
  readonly step: number
  /** Those that it took after that. */
  readonly since: OldReading[]
  /** What was published of it lately, which decides about those: its dead letters, and the time of its last score. */
  readonly letters: DeadLetter[]
  scoredMs?: number
  /** The last record of each. */
  readonly incidents: Map<string, Incident>
}

/** One input partition's readings that the shard has yet to take. */
export interface Unread {
  head: OldReading | undefined
  readonly rest: AsyncGenerator<OldReading, undefined>
}

type OldShard = { readonly devices: SavedDevice[]; readonly unread: Unread[] }

/** `generation` is the first of the changelog that counts, and `steps` how many readings the shard had taken in all. */
export async function readOldShard(task: HaltedTask, generation: number, steps: number): Promise<OldShard> {
  const { log, run } = task
  const devices = new Map<string, SavedDevice>()
  const limits: (readonly number[])[] = []
  let base: V2.Merge | null = null
  let savedAtMs = Date.now()
  for await (const records of recordsOf(log, run, 'changelog', { partition: task.partition })) {
    for (const record of records.filter((each) => oldChangeFormat.matches(valueOf(each)))) {
      const change = oldChangeFormat.decode(valueOf(record))
      if (change.generation < generation) continue
      base ??= change.start
      savedAtMs = Math.min(savedAtMs, record.timeMs)
      if (change.decision) limits.push(change.decision.through)
      for (const key of change.forgotten) devices.delete(key)
      const { step } = change
      for (const bytes of change.saved)
        devices.set(oldDeviceFormat.decode(bytes).key, { bytes, step, since: [], letters: [], incidents: new Map() })
    }
  }
  if (base?.pending) limits.unshift(base.pending.through)

  const unread: Unread[] = []
  const partitions = (await log.partitionCount(run.checkpoints('route', 0).topic)) ?? 0
  for (let partition = 0; partition < partitions; partition++) {
    const { batchOffset = 0, at = 0 } = base?.senders.at(partition) ?? {}
    const from = Math.max(batchOffset, base?.neededFrom ?? 0)
    const rest = readingsOf(task, partition, from, at)
    unread.push({ head: (await rest.next()).value, rest })
  }
  // A decision admitted partitions, and had the readings through its offsets taken before any others.
  for (let { step, members } = base ?? { step: 0, members: 0 }; step < steps;) {
    const through = limits.at(0)
    members = Math.max(members, through?.length ?? 0)
    let next: OldReading | undefined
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
  await addPublished(task, devices, Math.max(0, savedAtMs - CLOCK_SLACK_MS))
  return { devices: [...devices.values()], unread }
}

async function addPublished({ log, run, partition }: HaltedTask, all: Map<string, SavedDevice>, fromMs: number) {
  const devices = new Map([...all].filter(([, { since }]) => since.length > 0))
  async function* lately<C extends Output>(channel: C): AsyncGenerator<Published<C>> {
    if (!run.channels.includes(channel)) return
    const offset = await log.offsetAtTime(run.at({ channel, partition }), fromMs)
    yield* valuesOf(log, run, channel, { partition, offset })
  }
  for await (const letter of lately('dead-letters'))
    if (letter.reason === 'late' || letter.reason === 'missing') devices.get(String(letter.key))?.letters.push(letter)
  for await (const { key, scores } of lately('scores')) {
    const device = devices.get(String(key))
    if (device) device.scoredMs = scores.at(-1)?.timeMs ?? device.scoredMs
  }
  for await (const incident of valuesOf(log, run, 'incidents'))
    devices.get(incident.key)?.incidents.set(incident.id, incident)
}

/** An input partition's, from the record at `from` on, less the first `skip`. */
async function* readingsOf(task: HaltedTask, partition: number, from: number, skip: number): Unread['rest'] {
  for await (const records of recordsOf(task.log, task.run, 'by-device', { partition: task.partition, offset: from })) {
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
