// Samples in columns, on their way from an input partition to a shard. schemas/Routed.avsc has the layout.
import type { Routed } from '#records'
import { withRoom } from '../binary/doubles'
import { RecordFormat } from '../binary/record-format'

export type { Routed }

/** A group is successive samples of one device and time. These are the places of its numbers. */
export const Group = { device: 0, timeMs: 1, row: 2, partitionMs: 3, end: 4, width: 5 } as const
/** In place of a device: the partition's time has moved on, or is about to step back. */
export const Signal = { heartbeat: -1, stepBack: -2 } as const

export const Sample = { value: 0, offset: 1, label: 2, width: 3 } as const
/** A label is `index * CODES + code`, and a code is `4 * column + kind`. */
export const CODES = 2 ** 24
export const Kind = { gauge: 0, delta: 1, counter: 2, mark: 3 } as const
/** Codes that stand for a reading with no samples. A rejected one is a dead letter already. */
export const Mark = { empty: Kind.mark, rejected: 4 + Kind.mark } as const

export const routedFormat = new RecordFormat<Routed>('Routed', { version: 3, pooled: true })

/** Collects samples for one record at a time, in memory that it reuses. */
export class RoutedBuilder {
  private devices = new Dictionary()
  private columns = new Dictionary()
  private groups: Float64Array = new Float64Array(0)
  private samples: Float64Array = new Float64Array(0)
  private groupsEnd = 0
  private samplesEnd = 0

  /** No fewer than the record will take, apart from its framing. */
  get bytes(): number {
    return 8 * (this.groupsEnd + this.samplesEnd) + this.devices.bytes + this.columns.bytes
  }

  /** At least one sample or mark must follow. `device` may be a `Signal`. */
  group(device: string | number, timeMs: number, row: number, partitionMs: number): void {
    const at = this.groupsEnd
    if (at === this.groups.length) this.groups = withRoom(this.groups, at + Group.width)
    const { groups } = this
    groups[at + Group.device] = typeof device === 'string' ? this.devices.placeInTurn(device) : device
    groups[at + Group.timeMs] = timeMs
    groups[at + Group.row] = row
    groups[at + Group.partitionMs] = partitionMs
    this.groupsEnd += Group.width
  }

  codeOf(column: string, kind: number): number {
    return 4 * this.columns.placeOf(column) + kind
  }

  /** `offset` and `index` are those of its reading in the input. */
  sample(code: number, value: number, offset: number, index: number): void {
    const at = this.samplesEnd
    if (at === this.samples.length) this.samples = withRoom(this.samples, at + Sample.width)
    const { samples } = this
    samples[at + Sample.value] = value
    samples[at + Sample.offset] = offset
    samples[at + Sample.label] = index * CODES + code
    this.groups[this.groupsEnd - Group.width + Group.end] = this.samplesEnd = at + Sample.width
  }

  /** Begins the next record too. */
  encode(progress: Pick<Routed, 'partition' | 'processedTo' | 'partitionMs'>): Buffer {
    const bytes = routedFormat.encode({
      ...progress,
      devices: this.devices.names,
      columns: this.columns.names,
      groups: this.groups.subarray(0, this.groupsEnd),
      samples: this.samples.subarray(0, this.samplesEnd),
    })
    this.devices = new Dictionary()
    this.columns = new Dictionary()
    this.groupsEnd = this.samplesEnd = 0
    return bytes
  }
}

/** Gives each name a place. */
export class Dictionary {
  readonly names: string[] = []
  bytes = 0
  private readonly places = new Map<string, number>()
  private last = -1

  placeOf(name: string): number {
    if (this.isNext(name)) return this.last
    const known = this.places.get(name)
    if (known === undefined) this.places.set(name, this.names.length)
    return (this.last = known ?? this.add(name))
  }

  /** For names that seldom come again, unless in the same order. One that does gets a further place. */
  placeInTurn(name: string): number {
    return this.isNext(name) ? this.last : (this.last = this.add(name))
  }

  /** Names mostly come round in the same order. */
  private isNext(name: string): boolean {
    this.last = this.last + 1 < this.names.length ? this.last + 1 : 0
    return this.last < this.names.length && this.names[this.last] === name
  }

  private add(name: string): number {
    this.bytes += 4 + 3 * name.length
    return this.names.push(name) - 1
  }
}
