import { Scorer } from '../../../analysis/detection/scorer'
import type { RowFault } from '../../../serde/records/faults'
import { NO_SAMPLES } from '../../../serde/records/fleet'
import type { DeviceState, FleetDecision, PartitionClock, ShardState } from '../../../serde/records/fleet-state'
import { type Order, orderFormat } from '../../../serde/records/orders'
import { CODES, Group, Mark, Sample, Signal } from '../../../serde/records/routed'
import { covers, isAboutMuting, standingOrders } from '../../orders'
import type { FleetSettings } from '../../settings'
import type { StageContext } from '../../stage'
import { Panes } from '../../time/panes'
import { keepsLateRows } from '../../topology'
import { PartitionMerge, type Queue } from '../partition-merge'
import { Rows } from '../rows/rows'
import { followTime } from '../time/partition-time'
import { ColumnRules } from '../windows/columns'
import { Factoring } from '../windows/factoring'
import { addSpan } from '../windows/spans'
import { Device, type SampleGroup, inSameReading, originOf } from './device'
import { PREFETCHED_GROUPS, prefetch } from './prefetch'
import type { ShardOutputs } from './shard-outputs'

export interface ShardSetup {
  /** One for each partition that the input had at the start. */
  readonly startOffsets: readonly number[]
  /** False for a live run without windows, which only scores its rows. */
  readonly makesWindows: boolean
  /** False for a file, which no producer sends again. */
  readonly hasRetries: boolean
}

/** What a shard knows when no earlier decision is still being carried out. */
export interface ShardView {
  /** How many decisions it has carried out. */
  readonly decisions: number
  /** Whether samples are waiting for another partition's. */
  readonly waiting: boolean
  /** For each partition that the merge waits for. */
  readonly clocks: readonly number[]
  /** For each of those: no sample from this offset on has been taken. */
  readonly begunTo: readonly number[]
  /** For each partition: nothing is due before its clock shows this. */
  readonly dueAt: readonly number[]
}

/** A pass over the devices waits for this many samples for each, beyond the first few, so that it costs little beside them. */
const SAMPLES_PER_VISIT = 128
const FREE_VISITS = 512
/** A decision is a record of two topics, and a pass, so it counts as this many samples do. */
const DECISION_STEPS = 100
/** The devices share this many waiting samples, but each may have a few. */
const WAITING_SAMPLES = { shared: 1 << 22, least: 512, most: 1 << 20 }

/** One shard's devices. It hands them their samples in the merge's order, and wakes them when time has run on. */
export class Shard {
  readonly devices = new Map<string, Device>()
  readonly merge: PartitionMerge
  readonly clocks: readonly PartitionClock[]
  readonly panes = new Panes(this.context.settings)
  readonly columnRules = new ColumnRules(this.context.settings)
  readonly factoring = this.setup.makesWindows ? new Factoring(this.context, this.panes) : null
  /** Null for a run that scores nothing. */
  readonly scoredBy = this.fleet.learn ?? (this.context.settings.baseline && new Scorer(this.context.settings.baseline))
  readonly keepsLateRows = keepsLateRows(this.context.settings)
  readonly hasRetries = this.setup.hasRetries
  readonly graceMs = this.context.settings.graceMs
  readonly idleMs = this.fleet.idleMs
  /** Memory for whichever device is building rows. */
  readonly rows = new Rows()
  /** A pass over the devices that is under way. It comes before the next sample, and wakes one device at each step. */
  pass: Iterator<void> | null = null
  /** How many devices it has dropped since it was made. */
  drops = 0
  readonly saved: Omit<ShardState, 'merge' | 'standing'>
  private standing: readonly Order[]
  /** As of the last pass. It holds until the next step. */
  private due = { step: -1, at: new Array<number>() }
  /** Each partition's devices by when they last sent, the earliest last. Those that have sent since are passed over. */
  private quietest: { madeAtMs: number; heard: { device: Device; heardAt: number }[] }[] = []
  private readonly mostDevices: number
  private readonly tooMany: RowFault
  private readonly group: SampleGroup
  private names: { of: readonly string[]; interned: readonly string[] } = { of: [], interned: [] }

  constructor(
    private readonly context: StageContext,
    readonly fleet: FleetSettings,
    readonly outputs: ShardOutputs,
    private readonly setup: ShardSetup,
    state?: ShardState,
  ) {
    const { merge, standing = [], ...saved } = state ?? {}
    this.saved = { step: 0, passedAt: 0, serials: 0, dropped: [], ordersTaken: 0, ...saved }
    this.standing = standing.map((bytes) => orderFormat.decode(bytes))
    this.merge = new PartitionMerge(merge, setup.startOffsets)
    this.clocks = this.merge.clocks
    this.group = { partition: 0, timeMs: NaN, row: 0, samples: new Float64Array(0), from: 0, to: 0, columns: [] }
    // Hashing is uneven, and the limit must not be felt by a fleet that is within it.
    const share = fleet.maxDevices / fleet.shards
    this.mostDevices = Math.min(fleet.maxDevices, Math.ceil(share + 4 * Math.sqrt(share)))
    const detail = `The run has reached its limit of ${fleet.maxDevices} devices. Check --by, or raise --max-devices.`
    this.tooMany = { reason: 'too-many-devices', column: context.settings.layout.sampling?.by.join() ?? null, detail }
  }

  /** Rises with each sample, decision and device woken. The same input and decisions always give the same steps. */
  get step(): number {
    return this.saved.step
  }

  get isPassing(): boolean {
    return this.pass !== null
  }

  /** Past this many waiting samples, a device stops waiting for its slower partitions, and for its backfills. */
  get mostWaiting(): number {
    return Math.max(WAITING_SAMPLES.least, Math.min(WAITING_SAMPLES.most, WAITING_SAMPLES.shared / this.devices.size))
  }

  get view(): ShardView {
    const { decisions, queues, members, taken: begunTo } = this.merge
    const clocks = this.clocks.slice(0, members).map(({ nowMs }) => nowMs)
    const waiting = queues.some(({ batches }) => batches.length > 0)
    const dueAt = this.due.step === this.step ? this.due.at : []
    return { decisions, waiting, clocks, begunTo, dueAt: clocks.map((_, partition) => dueAt[partition] ?? -Infinity) }
  }

  state(): ShardState {
    const standing = this.standing.map((order) => orderFormat.encodeToKeep(order))
    return { ...this.saved, standing, merge: this.merge.state() }
  }

  /** Takes back a device of the snapshot. */
  restore(state: DeviceState): void {
    this.devices.set(state.key, new Device(state.key, this, state))
  }

  /** Takes the partition's next group of samples. */
  take(queue: Queue): void {
    const { saved, group } = this
    const { devices, columns, samples } = queue.body
    const place = queue.field(Group.device)
    if (columns !== this.names.of)
      this.names = { of: columns, interned: columns.map((name) => this.columnRules.intern(name)) }
    group.partition = queue.partition
    group.timeMs = queue.field(Group.timeMs)
    group.row = queue.field(Group.row)
    group.samples = samples
    group.from = queue.state.sample
    group.to = this.merge.endOfGroup(queue)
    group.columns = this.names.interned
    followTime(queue.state.clock, queue.field(Group.partitionMs), this.idleMs)
    saved.step += (group.to - group.from) / Sample.width
    if (queue.state.group % (PREFETCHED_GROUPS * Group.width) === 0) prefetch(this.devicesAhead(queue))
    if (place >= 0) this.deliver(devices[place])
    this.merge.takenTo(queue, group.to)
    const isWorthIt = saved.step - saved.passedAt >= SAMPLES_PER_VISIT * (this.devices.size - FREE_VISITS)
    if (place === Signal.heartbeat && isWorthIt) this.pass = this.passOver(null)
  }

  /** The merge has taken all the samples that this decision covers. */
  conclude({ clocks, closeAtMs, orders }: FleetDecision): void {
    this.clocks.forEach((clock, partition) => (clock.nowMs = Math.max(clock.nowMs, clocks[partition] ?? 0)))
    this.saved.step += DECISION_STEPS
    this.pass = orders
      ? this.carryOut(orders.records.map((bytes) => orderFormat.decode(bytes)))
      : this.passOver(closeAtMs)
  }

  /** Muting is for those who notify. */
  private *carryOut(given: readonly Order[]): Generator<void> {
    const orders = given.filter((order) => !isAboutMuting(order))
    this.saved.ordersTaken += given.length
    this.standing = standingOrders([...this.standing, ...orders])
    for (const device of this.devices.values()) {
      if (!this.instruct(device, orders)) continue
      this.saved.step++
      yield
    }
  }

  /** False if none of the orders is about this device. */
  private instruct(device: Device, orders: readonly Order[]): boolean {
    const own = orders.filter((order) => covers(order, device.key))
    for (const order of own) {
      if (order.action === 'retire') this.drop(device)
      else device.scoring?.monitor.obey(order)
      if (!this.devices.has(device.key)) break
    }
    return own.length > 0
  }

  private devicesAhead({ body, state }: Queue): Device[] {
    const end = Math.min(body.groups.length, state.group + PREFETCHED_GROUPS * Group.width)
    const ahead: Device[] = []
    for (let at = state.group + Group.device; at < end; at += Group.width) {
      const device = body.groups[at] >= 0 && this.devices.get(body.devices[body.groups[at]])
      if (device) ahead.push(device)
    }
    return ahead
  }

  private deliver(key: string): void {
    const { group, outputs } = this
    const device = this.devices.get(key) ?? this.admit(key)
    if (device) {
      device.heardAt = this.step
      device.take(group)
      return
    }
    for (let at = group.from; at < group.to; at += Sample.width) {
      const code = group.samples[at + Sample.label] % CODES
      if (code !== Mark.rejected && (at === group.from || !inSameReading(group.samples, at - Sample.width, at)))
        outputs.deadLetter(key, originOf(group, at), group.timeMs, this.tooMany)
      outputs.count(0, { ...NO_SAMPLES, rejected: Number(code !== Mark.empty) })
    }
  }

  private admit(key: string): Device | null {
    if (this.devices.size >= this.mostDevices) {
      const spare = this.longestSilent()
      if (spare === undefined) return null
      this.drop(spare)
    }
    const device = new Device(key, this, undefined, this.saved.dropped)
    this.devices.set(key, device)
    this.instruct(device, this.standing)
    return device
  }

  /** Among those that have been silent for --idle. Those with an open incident go last. */
  private longestSilent(): Device | undefined {
    const { clocks, devices, idleMs } = this
    const listed = this.longestSilentOfListed()
    if (listed && !isTroubled(listed)) return listed
    // Until a clock has run on that far, no device that has sent since the lists were made can be among them.
    if (clocks.every(({ nowMs }, at) => nowMs - (this.quietest.at(at)?.madeAtMs ?? -Infinity) <= idleMs)) return listed
    this.quietest = clocks.map(({ nowMs }) => ({ madeAtMs: nowMs, heard: [] }))
    for (const device of [...devices.values()].sort((a, b) => b.heardAt - a.heardAt))
      this.quietest[device.time.latest.partition].heard.push({ device, heardAt: device.heardAt })
    return this.longestSilentOfListed()
  }

  private longestSilentOfListed(): Device | undefined {
    const { devices, idleMs } = this
    let spare: Device | undefined
    for (const { heard } of this.quietest) {
      for (let at = heard.length - 1; at >= 0; at--) {
        const { device, heardAt } = heard[at]
        if (device.heardAt !== heardAt || devices.get(device.key) !== device) heard.splice(at, 1)
        else if (device.time.silenceMs <= idleMs) break
        else {
          if (!spare || (isTroubled(device) - isTroubled(spare) || heardAt - spare.heardAt) < 0) spare = device
          if (!isTroubled(device)) break
        }
      }
    }
    return spare
  }

  /** If it sends again it is new, but it must not publish a window twice. */
  private drop(device: Device): void {
    device.drop()
    const spans = device.windows?.published ?? []
    for (let at = 0; at < spans.length; at += 2) addSpan(this.saved.dropped, spans[at], spans[at + 1])
    this.devices.delete(device.key)
    this.drops++
  }

  private *passOver(closeAtMs: number | null): Generator<void> {
    const dueAt = this.clocks.map(() => Infinity)
    this.saved.passedAt = this.step
    for (const device of this.devices.values()) {
      const hasWoken = device.wake()
      const isForgotten = device.time.silenceMs >= device.forgetsAfterMs
      const closes = closeAtMs !== null && !device.closed
      if (isForgotten) this.drop(device)
      else {
        if (closes) device.close(closeAtMs)
        device.noteDue(dueAt)
      }
      if (!hasWoken && !isForgotten && !closes) continue
      this.saved.step++
      yield
    }
    this.due = { step: this.step, at: dueAt }
  }
}

function isTroubled(device: Device): number {
  return Number(device.scoring?.monitor.hasOpenIncident ?? false)
}
