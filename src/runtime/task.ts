import { FencedError, type OutgoingRecord, type Writer } from '../log/log'
import { type Checkpoint, NO_STATE, type Position, type StageState } from '../serde/records/checkpoint'
import { tableOf } from '../serde/records/log-record'
import type { Emit, ChannelPartition, Stage } from '../topology/stage'
import { readCheckpoint } from './checkpoint-view'
import type { FetchQueue } from './fetch-queue'
import { Outbox } from './outbox'
import { SaveSchedule } from './saved-rows'
import { SourceReader } from './source-reader'
import { type TaskScope, channelKey } from './task-context'
import type { TopicPurger } from './topic-purger'

const LONGEST_SLEEP_MS = 10_000
const OVERTAKEN_POLL_MS = 2000
/** A fetch of small records can hold many thousands of windows, so it is offered in steps until the transaction is full. */
const RECORDS_PER_STEP = 1024

export interface TaskSetup {
  /** Fenced before the checkpoint was read. */
  readonly writer: Writer
  readonly checkpoint: Checkpoint
  readonly fetchesOf: (source: ChannelPartition) => FetchQueue
  readonly purger: TopicPurger
  readonly makeStage: (checkpoint: Checkpoint, emit: Emit, hasRoom: () => boolean) => Stage
  readonly onCommit: (checkpoint: Checkpoint, records: readonly OutgoingRecord[]) => void
}

/** Drives one stage from one checkpoint. Fetching, computing and committing overlap. Any failure ends it. */
export class Task {
  /** Rises with everything that the task does, so that a watcher can tell that nothing happened in between. */
  activity = 0
  private readonly outbox = new Outbox(this.scope)
  private readonly stage = this.setup.makeStage(this.setup.checkpoint, this.outbox.emit, () => this.hasRoom())
  private readonly readers = new Map<string, SourceReader>()
  /** Null for a task that never saves rows of its input. */
  private readonly saves: SaveSchedule | null
  private committing: Promise<void> | null = null
  private purging: Promise<void> | null = null
  /** Null while all progress is committed, or being so. */
  private commitByMs: number | null = null
  private nextOvertakenPollMs = this.scope.clock.nowMs() + OVERTAKEN_POLL_MS
  private firstSource = 0
  private asleep = false
  private failure: { error: unknown } | null = null

  constructor(
    private readonly scope: TaskScope,
    private readonly setup: TaskSetup,
  ) {
    const { input, replayOf } = scope.run.manifest
    this.saves = this.stage.stateWithRows && input !== null && replayOf === null ? new SaveSchedule() : null
  }

  /** Runs until `stop` aborts, then commits what it has done. */
  async run(stop: AbortSignal): Promise<void> {
    try {
      for (const source of this.stage.sources()) await this.readerOf(source).guard?.checkAtStart()
      while (!stop.aborted && this.failure === null) await this.step()
      await this.committing
      const holdsRows = this.saveDueInMs() < Infinity
      if ((this.commitByMs !== null || holdsRows) && !this.failure) await this.commit(holdsRows)
      await this.purging
      if (!this.failure) await this.purge()
      if (this.failure) throw this.failure.error
    } finally {
      await Promise.all([this.committing, this.purging])
      for (const reader of this.readers.values()) reader.close()
      this.stage.close?.()
      await this.outbox.discard()
    }
  }

  /** It waits, with no output in hand or on its way. */
  get idle(): boolean {
    return this.asleep && this.outbox.size === 0 && this.committing === null && this.failure === null
  }

  /** Progress that has led to no output is committed now, and not when its time is up. False if there is none. */
  commitNow(): boolean {
    if (this.commitByMs === null) return false
    this.commitByMs = -Infinity
    this.scope.wakeup.signal()
    return true
  }

  /** Whether anything that has been written so far still awaits this task. */
  async hasWork(): Promise<boolean> {
    const reading = [...this.readers.values()].filter((reader) => this.reads(reader) && !reader.blocked)
    const answers = await Promise.all([this.stage.unfinished?.(), ...reading.map((reader) => reader.hasUnread())])
    return answers.includes(true) || this.isOvertaken()
  }

  /**
   * A task learns that it was fenced when it commits. But one that is blocked may never commit again, since the writer
   * that fenced it can have used up and reclaimed the very factor that it waits for.
   */
  private async isOvertaken(): Promise<boolean> {
    const { id, log, run } = this.scope
    if (![...this.readers.values()].some((reader) => reader.blocked)) return false
    const { positions } = await readCheckpoint(log, run, id)
    return positions.some(
      (stored) => stored.processedTo > (this.readers.get(channelKey(stored))?.processedTo ?? Infinity),
    )
  }

  private async step(): Promise<void> {
    const { clock } = this.scope
    const [activity, outputs] = [this.activity, this.outbox.size]
    await this.offerAll()
    let sleepMs = LONGEST_SLEEP_MS
    if (this.stage.tick && this.hasRoom()) sleepMs = await this.stage.tick((at) => this.readerOf(at).processedTo)
    if (this.outbox.size > outputs || this.stage.sources().length > this.readers.size) this.noteProgress()
    if (clock.nowMs() >= this.nextOvertakenPollMs) {
      this.nextOvertakenPollMs = clock.nowMs() + OVERTAKEN_POLL_MS
      if (await this.isOvertaken()) throw new FencedError('Another process has done some of its work.')
    }

    const nowMs = clock.nowMs()
    const saveInMs = this.saveDueInMs()
    if ((this.commitByMs !== null || saveInMs < Infinity) && this.committing === null && this.failure === null) {
      // A transaction costs as much as a block, so it is filled while there is input at hand.
      const isFilling = this.activity > activity && this.hasRoom()
      const dueInMs = this.outbox.size > 0 && !isFilling ? 0 : Math.min((this.commitByMs ?? Infinity) - nowMs, saveInMs)
      if (dueInMs <= 0) this.committing = this.commit(saveInMs <= 0)
      else sleepMs = Math.min(sleepMs, dueInMs)
    }
    // A full transaction that waits its turn can have its round trip for the check now. Its commit reports a failure.
    if (this.committing !== null && !this.hasRoom())
      for (const { guard } of this.readers.values()) guard?.checkReads().catch(() => {})
    if (this.purging === null) {
      const dueInMs = this.setup.purger.dueAtMs - nowMs
      if (dueInMs <= 0) this.purging = this.purge()
      else sleepMs = Math.min(sleepMs, dueInMs)
    }
    if (this.activity > activity) return
    this.asleep = true
    await this.scope.wakeup.wait(Math.min(sleepMs, LONGEST_SLEEP_MS))
    this.asleep = false
  }

  /** Reading again always runs to its end, since what it has not passed cannot be reclaimed. */
  private reads(reader: SourceReader): boolean {
    return reader.processedTo === null || (this.stage.wants?.(reader.source) ?? true)
  }

  /** It begins after the source that last filled a transaction, so that one with a backlog cannot starve the others. */
  private async offerAll(): Promise<void> {
    const { firstSource } = this
    const sources = this.stage.sources()
    for (let turn = 0; turn < sources.length; turn++) {
      const place = (firstSource + turn) % sources.length
      const hadRoom = this.hasRoom()
      await this.offer(this.readerOf(sources[place]))
      if (hadRoom && !this.hasRoom()) this.firstSource = place + 1
    }
  }

  private async offer(reader: SourceReader): Promise<void> {
    const batch = this.reads(reader) ? await reader.peek() : null
    const seen = reader.processedTo === null
    while (batch !== null && this.hasRoom() && this.reads(reader)) {
      if (this.stage.processFetch && !seen) {
        await this.stage.processFetch(batch.table ?? tableOf(batch.records))
        reader.take(batch, batch.records.length, batch.records.length)
        this.noteProgress()
        return
      }
      const records = batch.records.slice(batch.taken, batch.taken + RECORDS_PER_STEP)
      if (seen) await this.stage.restore?.(reader.source, records)
      const taken = seen || records.length === 0 ? records.length : await this.stage.process(reader.source, records)
      for (let i = 0; i < taken && !seen; i++) this.outbox.bytes += records[i].value?.length ?? 0
      if (taken > 0 || records.length === 0) this.noteProgress()
      if (!reader.take(batch, taken, records.length)) return
    }
  }

  /** Input that has led to no output yet, such as the rows of an unfinished block, is the stage's to bound. */
  private hasRoom(): boolean {
    return this.outbox.size === 0 || this.outbox.bytes < this.scope.sizer.transactionBytes
  }

  private noteProgress(): void {
    this.activity++
    const { clock, tuning } = this.scope
    this.commitByMs ??= clock.nowMs() + tuning.checkpointMs
  }

  private readerOf(source: ChannelPartition): SourceReader {
    const key = channelKey(source)
    let reader = this.readers.get(key)
    if (reader === undefined) {
      const saved = this.setup.checkpoint.positions.find((position) => channelKey(position) === key)
      this.readers.set(key, (reader = new SourceReader(source, saved, this.scope, this.setup.fetchesOf(source))))
    }
    return reader
  }

  private positions(): Position[] {
    const { stage, readers, setup } = this
    const opened = Array.from(readers.values(), (reader) => reader.position(stage.neededFrom?.(reader.source)))
    return [...opened, ...setup.checkpoint.positions.filter((position) => !readers.has(channelKey(position)))]
  }

  /** A task that saves rows has one source. It saves none while it reads that again. */
  private saveDueInMs(): number {
    const [input] = this.readers.values()
    if (this.saves === null || input.processedTo === null) return Infinity
    const neededFrom = this.stage.neededFrom?.(input.source) ?? Infinity
    return this.saves.dueInMs(neededFrom, input.processedTo, this.scope.clock.nowMs())
  }

  private stateToCommit(withRows: boolean): StageState {
    const state = this.stage.state?.() ?? NO_STATE
    const all = this.saves?.savesAll === true && state.local?.windows.some(({ savedRows }) => savedRows > 0) === true
    if (!(withRows || all) || [...this.readers.values()].some(({ processedTo }) => processedTo === null)) return state
    // Other processes keep reading the last checkpoint, so a small one soon follows.
    this.noteProgress()
    return this.stage.stateWithRows?.(all) ?? state
  }

  private async commit(withRows: boolean): Promise<void> {
    this.commitByMs = null
    const { writer, onCommit } = this.setup
    const { clock, sizer, wakeup } = this.scope
    // The outbox is about to have room for the next transaction.
    wakeup.signal()
    const write = async (records: readonly OutgoingRecord[]): Promise<void> => {
      for (const { guard } of this.readers.values()) if (guard) await guard.checkReads()
      const startMs = clock.nowMs()
      await writer.commit(records)
      sizer.committed(clock.nowMs() - startMs)
    }
    try {
      const state = this.stateToCommit(withRows)
      const checkpoint = { positions: this.positions(), ...state }
      this.saves?.note(checkpoint)
      await this.outbox.commit(write, checkpoint, (records) => onCommit(checkpoint, records))
    } catch (error) {
      this.failure = { error }
    }
    this.committing = null
    this.activity++
    wakeup.signal()
  }

  private async purge(): Promise<void> {
    await this.setup.purger.purge().catch((error: unknown) => (this.failure ??= { error }))
    this.purging = null
    this.scope.wakeup.signal()
  }
}
