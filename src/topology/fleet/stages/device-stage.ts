import { releaseEach } from '../../../kernels/buffer-pool'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import {
  type FleetDecision,
  type ShardCheckpoint,
  deviceStateFormat,
  fleetDecisionFormat,
  shardCheckpointFormat,
} from '../../../serde/records/fleet-state'
import type { LogRecord } from '../../../serde/records/log-record'
import { type Order, orderFormat } from '../../../serde/records/orders'
import type { DeadLetter } from '../../../serde/records/published'
import type { FleetSettings } from '../../settings'
import type { Channel, ChannelPartition, Stage, StageContext } from '../../stage'
import { Shard, type ShardSetup } from '../devices/shard'
import { ShardOutputs } from '../devices/shard-outputs'
import { isTime } from '../time/partition-time'
import { Changelog } from './changelog'
import { type DecisionPolicy, inTurn, taking } from './decisions'

export interface DevicePorts extends ShardSetup {
  readonly policy: DecisionPolicy
  /** All that the run has been given. The first answer is up to date, and later ones may be a moment old. */
  readonly orders: () => Promise<readonly Order[]>
  /** The shard's records of the by-device topic from this offset on. */
  readonly reread: (offset: number) => Promise<readonly LogRecord[]>
  /** Told of each dead letter before it is emitted. By throwing, it stops the run. */
  readonly onBadRow: (letter: DeadLetter) => void
  /** About how many samples a restart of a shard with few devices may have to take again. */
  readonly restoreSamples: number
}

/** Bounds on one step, and so on a transaction and on the time for which the process does nothing else. */
const STEP_SAMPLES = 32_768
const STEP_OUTPUTS = 256
const STEP_CELLS = 1 << 18
const STEP_ORDERS = 1000
/** In samples: what else a restart has to do again. */
const WORK = { drop: 2500, byte: 1 / 256 }
/** A snapshot costs more with more devices, so it waits for `restoreSamples` more with each so many. */
const DEVICES_PER_RESTORE = 1000

/** Builds, factors and scores the rows of one shard's devices. */
export class DeviceStage implements Stage {
  private readonly saved: ShardCheckpoint | null
  private readonly outputs: ShardOutputs
  private readonly changelog: Changelog
  /** It does no work until the changelog has been loaded. */
  private shard: Shard
  /** One that is being written. */
  private snapshot: Iterator<void> | null = null
  /** The shard's work at the last snapshot, less that of the trees recorded since. */
  private savedWork = 0
  /** Made, and not yet recorded or begun. */
  private decided: FleetDecision[] = []
  private policyHasEnded = false
  private finished = false

  constructor(
    private readonly context: StageContext,
    private readonly fleet: FleetSettings,
    state: StageState,
    private readonly ports: DevicePorts,
  ) {
    this.saved = state.fleet && shardCheckpointFormat.decode(state.fleet)
    this.outputs = new ShardOutputs(context, ports.onBadRow, this.saved)
    this.changelog = new Changelog(context, this.saved)
    this.shard = new Shard(context, fleet, this.outputs, ports)
    if (this.changelog.isLoaded) this.resume()
  }

  sources(): ChannelPartition[] {
    const channels: Channel[] = this.changelog.isLoaded ? ['changelog', 'by-device'] : ['changelog']
    return channels.map((channel) => ({ channel, partition: this.context.partition }))
  }

  wants({ channel }: ChannelPartition): boolean {
    return channel === 'changelog' || (this.shard.merge.wantsMore && this.snapshot === null)
  }

  process({ channel }: ChannelPartition, records: readonly LogRecord[]): number {
    for (const record of records) {
      if (channel === 'changelog') this.load(record)
      else this.shard.merge.add(record)
    }
    return records.length
  }

  /** The runtime does not pause while it reads again, so the samples are taken here, before they can pile up. */
  async restore(source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    this.process(source, records)
    while (this.outputs.muted && (await this.step()) === 0);
  }

  tick(): number | Promise<number> {
    return this.changelog.isLoaded ? this.step() : Infinity
  }

  unfinished(): boolean {
    return !this.finished
  }

  neededFrom({ channel }: ChannelPartition): number {
    return channel === 'changelog' ? this.changelog.neededFrom : this.changelog.position.snapshotOffset
  }

  state(): StageState {
    const { shard, changelog, outputs, saved } = this
    if (!changelog.isLoaded || outputs.muted)
      return { ...NO_STATE, fleet: saved && shardCheckpointFormat.encode(saved) }
    const fleet = shardCheckpointFormat.encode({
      ...changelog.position,
      ...outputs.counts,
      step: shard.step,
      takenTo: shard.merge.queues.map(({ state }) => state.takenTo),
      devices: shard.devices.size,
      eventTimeMs: Math.max(...shard.clocks.map(({ timeMs }) => timeMs).filter(isTime)),
    })
    return { ...NO_STATE, fleet }
  }

  close(): void {
    this.shard.merge.close()
  }

  /** Devices are made record by record. All at once, they would hold the process up until it lost its group. */
  private load(record: LogRecord): void {
    const { context, fleet, outputs, ports, changelog } = this
    const wasLoaded = changelog.isLoaded
    const piece = changelog.read(record)
    if (piece?.shard) this.shard = new Shard(context, fleet, outputs, ports, piece.shard)
    for (const bytes of piece?.devices ?? []) this.shard.restore(deviceStateFormat.decode(bytes))
    if (changelog.isLoaded && !wasLoaded) this.resume()
  }

  private resume(): void {
    const { shard, changelog } = this
    changelog.decisions = inTurn([...shard.merge.withdraw(), ...changelog.decisions])
    this.savedWork = shard.step
    this.outputs.muted = shard.step < (this.saved?.step ?? 0)
  }

  /** Does a bounded amount of work, and returns in how many milliseconds there may be more. */
  private async step(): Promise<number> {
    const { shard, changelog, outputs } = this
    if (this.isSnapshotDue(shard)) this.snapshot = changelog.snapshot(shard.state(), shard.devices.values())
    if (this.snapshot) {
      if (this.snapshot.next().done) this.snapshot = null
      this.savedWork = shard.step + WORK.drop * shard.drops
      return 0
    }
    const waitMs = await this.work(shard)
    const { outputs: factored = [], grown = [] } = (await shard.factoring?.flush()) ?? {}
    if (outputs.muted) {
      releaseEach(factored.map(({ value }) => value))
      if (shard.step >= (this.saved?.step ?? 0)) this.endRestore(shard)
      return waitMs
    }
    const records = outputs.take().concat(factored)
    if (records.length > 0) this.context.emit(records)
    for (const tree of grown) this.savedWork -= WORK.byte * changelog.write('tree', { tree })
    return waitMs
  }

  /** It begins with nothing left over: no pass under way, and no recorded decision waiting its turn. */
  private isSnapshotDue(shard: Shard): boolean {
    if (this.snapshot || this.outputs.muted || shard.pass || this.changelog.decisions.length > 0) return false
    const work = shard.step + WORK.drop * shard.drops - this.savedWork
    return work >= this.ports.restoreSamples * (1 + shard.devices.size / DEVICES_PER_RESTORE)
  }

  /** The R factors that were just made again give way to those that the published Q¹ belong to. */
  private endRestore({ devices }: Shard): void {
    const { trees } = this.changelog
    for (const { windows } of devices.values()) {
      if (windows) windows.factors.trees = windows.factors.trees.map((tree) => trees.get(tree.serial) ?? tree)
    }
    trees.clear()
    this.outputs.muted = false
  }

  private async work(shard: Shard): Promise<number> {
    const { merge, factoring } = shard
    const { outputs } = this
    const orders = outputs.muted ? [] : await this.ports.orders()
    // A step is either all new or all taken again.
    const lastStep = Math.min(shard.step + STEP_SAMPLES, outputs.muted ? (this.saved?.step ?? 0) : Infinity)
    const hasRoom = (): boolean =>
      shard.step < lastStep &&
      outputs.size + (factoring?.size ?? 0) < STEP_OUTPUTS &&
      (factoring?.cells ?? 0) < STEP_CELLS
    while (hasRoom()) {
      if (shard.pass !== null) {
        if (shard.pass.next().done) shard.pass = null
        continue
      }
      if (merge.pending === null && this.beginDecision(shard)) continue
      if (orders.length > shard.saved.ordersTaken && !merge.pending?.orders) this.beginOrders(shard, orders)
      const mayAsk = merge.pending === null && !outputs.muted
      const turn = mayAsk && (this.policyHasEnded || this.ports.policy.leads) ? 'blocked' : merge.next()
      if (turn === 'blocked') {
        const waitMs = mayAsk ? await this.decide(shard) : Infinity
        if (waitMs > 0) return waitMs
      } else if (turn === 'decided') {
        const { pending } = merge
        merge.pending = null
        if (pending) shard.conclude(pending)
      } else if ('reread' in turn) merge.reread(await this.ports.reread(turn.reread))
      else {
        do shard.take(turn.take)
        while (!shard.isPassing && hasRoom() && merge.continues(turn))
      }
    }
    return 0
  }

  /** Those that a restart has loaded come first. A new one is recorded for a restart, and for a replay. */
  private beginDecision({ merge }: Shard): boolean {
    const loaded = this.changelog.decisions.shift()
    const decision = loaded ?? this.decided.shift()
    if (decision === undefined) return false
    merge.begin(decision)
    if (!loaded) this.record(decision)
    return true
  }

  /** They come before any further row. A decision that is under way may cover hours of backlog, so it has to wait. */
  private beginOrders({ merge, saved: { ordersTaken } }: Shard, given: readonly Order[]): void {
    const records = given.slice(ordersTaken, ordersTaken + STEP_ORDERS).map((order) => orderFormat.encodeToKeep(order))
    const decision = { ...taking(merge.taken), orders: { records, cutsIn: merge.pending !== null } }
    this.changelog.decisions.push(...merge.withdraw())
    merge.begin(decision)
    this.record(decision)
  }

  private record(decision: FleetDecision): void {
    const { emit, partition } = this.context
    this.changelog.write('decision', { decision })
    emit([{ channel: 'decisions', partition, key: null, value: fleetDecisionFormat.encode(decision) }])
  }

  private async decide(shard: Shard): Promise<number> {
    this.finished = this.policyHasEnded
    if (this.finished) return Infinity
    const { decisions, askAgainInMs } = await this.ports.policy.next(shard.view)
    this.decided = [...decisions]
    this.policyHasEnded = askAgainInMs === null
    return decisions.length > 0 ? 0 : (askAgainInMs ?? 0)
  }
}
