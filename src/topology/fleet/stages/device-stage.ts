import type { LogRecord } from '../../../serde/records/log-record'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import {
  type FleetDecision,
  type ShardCheckpoint,
  fleetDecisionFormat,
  shardCheckpointFormat,
} from '../../../serde/records/fleet-state'
import type { DeadLetter } from '../../../serde/records/published'
import type { FleetSettings } from '../../settings'
import type { ChannelPartition, Stage, StageContext } from '../../stage'
import type { DecisionPolicy } from '../time/decision-policy'
import { DeviceStore } from './device-store'
import { SenderMerge } from './sender-merge'
import { Shard } from './shard'
import { ShardOutputs } from './shard-outputs'

export interface DevicePorts {
  /** One for each partition that the input had at the start. */
  readonly startOffsets: readonly number[]
  readonly makesWindows: boolean
  readonly policy: DecisionPolicy
  /** The shard's records of the by-device topic from this offset on. */
  readonly reread: (offset: number) => Promise<readonly LogRecord[]>
  /** Told of each dead letter before it is emitted. By throwing, it stops the run. */
  readonly onBadRow: (letter: DeadLetter) => void
  /** About how many samples a restart may have to take again. */
  readonly restoreSamples: number
}

/** Bounds on one step, and so on a transaction and on the time for which the process does nothing else. */
const STEP_SAMPLES = 32_768
const STEP_OUTPUTS = 256
const STEP_SAVED_BYTES = 2 << 20

/** Builds, factors and scores the rows of one shard's devices. */
export class DeviceStage implements Stage {
  private readonly changelog: ChannelPartition
  private readonly byDevice: ChannelPartition
  private readonly saved: ShardCheckpoint | null
  private readonly outputs: ShardOutputs
  private readonly store: DeviceStore
  /** Null until the store has been loaded. */
  private shard: Shard | null = null
  /** Made, and not yet recorded or begun. */
  private decided: FleetDecision[] = []
  private policyHasEnded = false
  private finished = false

  constructor(
    private readonly context: StageContext,
    fleet: FleetSettings,
    state: StageState,
    private readonly ports: DevicePorts,
  ) {
    this.changelog = { channel: 'changelog', partition: context.partition }
    this.byDevice = { channel: 'by-device', partition: context.partition }
    this.saved = state.fleet && shardCheckpointFormat.decode(state.fleet)
    this.outputs = new ShardOutputs(context, fleet, ports.makesWindows, ports.onBadRow, this.saved)
    this.store = new DeviceStore(this.outputs, this.saved, ports.restoreSamples / 2)
    this.openShard()
  }

  sources(): ChannelPartition[] {
    return this.shard ? [this.changelog, this.byDevice] : [this.changelog]
  }

  wants({ channel }: ChannelPartition): boolean {
    return channel === 'changelog' || this.shard?.merge.wantsMore === true
  }

  process({ channel }: ChannelPartition, records: readonly LogRecord[]): Promise<number> {
    for (const record of records) {
      if (channel === 'changelog') this.store.read(record)
      else this.shard?.merge.add(record)
    }
    this.openShard()
    return Promise.resolve(records.length)
  }

  /** The runtime does not pause while it reads again, so the readings are taken here, before they can pile up. */
  async restore(source: ChannelPartition, records: readonly LogRecord[]): Promise<void> {
    await this.process(source, records)
    const { shard } = this
    while (shard?.isRestoring && (await this.step(shard)) === 0);
  }

  tick(): Promise<number> {
    return this.shard ? this.step(this.shard) : Promise.resolve(Infinity)
  }

  unfinished(): Promise<boolean> {
    return Promise.resolve(!this.finished)
  }

  neededFrom({ channel }: ChannelPartition): number {
    return channel === 'changelog' ? this.store.neededFrom : this.store.checkpoint.baseOffset
  }

  state(): StageState {
    const { shard, store, saved } = this
    if (shard === null || shard.isRestoring) return { ...NO_STATE, fleet: saved && shardCheckpointFormat.encode(saved) }
    const { step, senders } = shard.merge
    const eventTimeMs = Math.max(...senders.map(({ state }) => state.clock.watermark))
    const checkpoint = { ...store.checkpoint, ...this.outputs.counts, step, devices: store.devices.size, eventTimeMs }
    return { ...NO_STATE, fleet: shardCheckpointFormat.encode(checkpoint) }
  }

  private openShard(): void {
    const { store } = this
    if (this.shard || !store.loaded) return
    const merge = new SenderMerge(store.base ?? SenderMerge.initialState(this.ports.startOffsets))
    this.shard = new Shard(merge, store, this.outputs, this.saved?.step ?? 0)
  }

  /** Does a bounded amount of work, and returns in how many milliseconds there may be more. */
  private async step(shard: Shard): Promise<number> {
    const { store, outputs } = this
    const { merge } = shard
    // A generation begins with nothing left over from the last: no pass under way, and no decision waiting its turn.
    if (store.generationIsOver && !shard.isRestoring && shard.pass === null && store.decisions.length === 0) {
      if (store.save(store.unsaved(), merge.step, STEP_SAVED_BYTES) > 0) return 0
      store.beginGeneration(merge.state())
    }
    const waitMs = await this.work(shard)
    for (const key of outputs.computing) {
      const device = store.devices.get(key)
      if (device) shard.changed.add(device)
    }
    await outputs.flush()
    store.save(shard.changed, merge.step)
    shard.changed.clear()
    return waitMs
  }

  private async work(shard: Shard): Promise<number> {
    const { merge } = shard
    let samples = 0
    const hasRoom = (): boolean => samples < STEP_SAMPLES && this.outputs.size + shard.changed.size < STEP_OUTPUTS
    while (hasRoom()) {
      if (shard.pass !== null) {
        if (shard.pass.next().done) shard.pass = null
        continue
      }
      if (merge.pending === null && this.beginDecision(shard)) continue
      const mayAsk = merge.pending === null && !shard.isRestoring
      const turn = mayAsk && (this.policyHasEnded || this.ports.policy.leads) ? 'blocked' : merge.next()
      if (turn === 'blocked') {
        const waitMs = mayAsk ? await this.decide(shard) : Infinity
        if (waitMs > 0) return this.noteWork(samples, waitMs)
      } else if (turn === 'decided') {
        const { pending } = merge
        merge.pending = null
        if (pending) shard.conclude(pending)
      } else if ('reread' in turn) merge.reread(await this.ports.reread(turn.reread))
      else {
        do samples += 1 + Math.max(0, shard.take(turn.take) - 1)
        while (!shard.isPassing && hasRoom() && merge.continues(turn))
      }
    }
    return this.noteWork(samples, 0)
  }

  private noteWork(samples: number, waitMs: number): number {
    this.store.addWork(samples)
    return waitMs
  }

  /** Those that a restart has loaded come first. A new one is recorded for a restart, and for a replay. */
  private beginDecision({ merge }: Shard): boolean {
    const loaded = this.store.decisions.shift()
    const decision = loaded ?? this.decided.shift()
    if (decision === undefined) return false
    merge.begin(decision)
    if (loaded) return true
    const { emit, partition } = this.context
    this.store.record(decision, merge.step)
    emit([{ channel: 'decisions', partition, key: null, value: fleetDecisionFormat.encode(decision) }])
    this.outputs.size++
    return true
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
