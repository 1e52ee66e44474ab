import type { RowFault } from '../../../serde/records/faults'
import type { FleetDecision } from '../../../serde/records/fleet-state'
import { Reading } from '../../../serde/records/readings'
import { Device, type ReadingView } from '../devices/device'
import type { SenderClocks } from '../time/device-time'
import type { ShardView } from '../time/live-decisions'
import { followWatermark, runOn } from '../time/sender-clock'
import { noSamples } from '../windows/tally'
import type { DeviceStore } from './device-store'
import type { Sender, SenderMerge } from './sender-merge'
import type { ShardOutputs } from './shard-outputs'

/** Devices that fall due within this share of --idle are dealt with in one pass. */
const PASSES_PER_IDLE = 20

/** One shard's devices. It hands them their readings in the merge's order, and tells them when time has run on. */
export class Shard {
  /** Devices to save besides those that computed: they changed in a way that taking readings again would not repeat. */
  readonly changed = new Set<Device>()
  /** A pass over the devices that is under way. It comes before the next reading, and does one device at each step. */
  pass: Iterator<void> | null = null
  /** For each sender: none of its devices is due before its clock shows this. */
  private readonly dueAt: number[] = []
  private readonly mostDevices: number
  private readonly tooMany: RowFault

  constructor(
    readonly merge: SenderMerge,
    private readonly store: DeviceStore,
    private readonly outputs: ShardOutputs,
    /** How many readings had been taken at the last commit. */
    readonly committedStep: number,
  ) {
    const { maxDevices, shards } = outputs.fleet
    // Hashing is uneven, and the limit must not be felt by a fleet that is within it.
    const share = maxDevices / shards
    this.mostDevices = Math.min(maxDevices, Math.ceil(share + 4 * Math.sqrt(share)))
    const detail = `The run has reached its limit of ${maxDevices} devices. Check --by, or raise --max-devices.`
    this.tooMany = {
      reason: 'too-many-devices',
      column: outputs.context.settings.layout.sampling?.by.join() ?? null,
      detail,
    }
    outputs.muted = this.isRestoring
  }

  get isPassing(): boolean {
    return this.pass !== null
  }

  get isRestoring(): boolean {
    return this.merge.step < this.committedStep
  }

  get view(): ShardView {
    const { step, decisions, senders, members, holdsReadings: waiting } = this.merge
    const clocks = senders.slice(0, members).map(({ state }) => state.clock)
    return { step, decisions, waiting, clocks, dueAt: clocks.map((_, sender) => this.dueAt[sender] ?? -Infinity) }
  }

  /** Takes the sender's next reading, and returns how many samples it had. */
  take(sender: Sender): number {
    const { clock } = sender.state
    const { devices, columns, samples } = sender.body
    const place = sender.field(Reading.device)
    const count = sender.field(Reading.samples)
    const settledMs = clock.settledMs
    followWatermark(clock, sender.field(Reading.watermark), this.outputs.fleet.idleMs)
    if (place >= 0) {
      this.deliver(devices[place], {
        partition: sender.partition,
        offset: sender.field(Reading.offset),
        index: sender.field(Reading.index),
        row: sender.field(Reading.row),
        timeMs: sender.field(Reading.timeMs),
        first: sender.firstSample,
        count,
        samples,
        columns,
      })
    }
    this.merge.taken(sender)
    this.outputs.muted = this.isRestoring
    if (clock.settledMs > settledMs && this.isDue(sender)) this.pass = this.passOver([sender], null)
    return count
  }

  /** The merge has taken all the readings that this decision covers. */
  conclude(decision: FleetDecision): void {
    const { senders } = this.merge
    for (const order of decision.runOn)
      if (order.sender < senders.length) runOn(senders[order.sender].state.clock, order)
    const due = senders.filter((sender) => this.isDue(sender))
    if (!this.isRestoring && (due.length > 0 || decision.closeAtMs !== null))
      this.pass = this.passOver(due, decision.closeAtMs)
  }

  private readonly clockOf: SenderClocks = (sender) => this.merge.senders[sender].state.clock

  private isDue({ partition, state }: Sender): boolean {
    return !this.isRestoring && state.clock.settledMs >= (this.dueAt[partition] ?? -Infinity)
  }

  private deliver(key: string, reading: ReadingView): void {
    const device = this.store.devices.get(key) ?? this.admit(key, reading)
    if (device === null || device.savedAt > this.merge.step) return
    device.take(reading, this.clockOf)
    // Only a silence makes a device due, so this bound holds without asking the device.
    const earliest = device.time.after(Math.min(this.outputs.fleet.idleMs, this.outputs.fleet.forgetMs))
    if (earliest < this.dueAt[reading.partition]) this.dueAt[reading.partition] = earliest
  }

  /** A new device is saved at once. So one that a restart does not find was turned away, or has been forgotten. */
  private admit(key: string, reading: ReadingView): Device | null {
    const { store, outputs } = this
    if (this.isRestoring) return null
    if (store.devices.size >= this.mostDevices) {
      if (reading.count >= 0) outputs.deadLetter(key, reading, reading.timeMs, this.tooMany, null)
      outputs.count(0, { ...noSamples(), rejected: reading.count < 0 ? 1 : reading.count })
      return null
    }
    const device = new Device(key, outputs, null)
    store.devices.set(key, device)
    this.changed.add(device)
    return device
  }

  /** Doing this again changes nothing, so a restart may repeat a pass that it was in the middle of. */
  private *passOver(senders: readonly Sender[], closeAtMs: number | null): Generator<void> {
    const { devices } = this.store
    const clocks = new Map(senders.map(({ partition, state }) => [partition, state.clock.settledMs]))
    const stepMs = Math.ceil(this.outputs.fleet.idleMs / PASSES_PER_IDLE)
    const dueAt = (device: Device): number => Math.ceil(device.dueAt / stepMs) * stepMs
    for (const sender of clocks.keys()) this.dueAt[sender] = Infinity
    for (const device of devices.values()) {
      const { sender } = device.time
      const clockMs = clocks.get(sender)
      const isDue = clockMs !== undefined && dueAt(device) <= clockMs
      const closes = closeAtMs !== null && !device.closed
      if (isDue) device.runOn(clockMs)
      if (isDue && device.forgetAt <= clockMs) {
        device.forget()
        devices.delete(device.key)
      } else {
        if (closes) device.close(closeAtMs)
        if (clockMs !== undefined && dueAt(device) < this.dueAt[sender]) this.dueAt[sender] = dueAt(device)
      }
      if (!isDue && !closes) continue
      this.changed.add(device)
      yield
    }
  }
}
