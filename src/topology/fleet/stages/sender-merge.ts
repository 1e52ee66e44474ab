import assert from 'node:assert'
import type { LogRecord } from '../../../serde/records/log-record'
import type { FleetDecision, MergeState, SenderState } from '../../../serde/records/fleet-state'
import {
  READING_WIDTH,
  Reading,
  type Readings,
  SAMPLE_WIDTH,
  type SenderProgress,
  readingsFormat,
} from '../../../serde/records/readings'
import { valueOf } from '../../stage'
import { newSenderClock } from '../time/sender-clock'

/** Past this much, a sender that is ahead has its batches left in the topic, to be read again when their turn comes. */
const HELD_BYTES = 8 << 20

interface Batch {
  readonly offset: number
  readonly progress: SenderProgress
  readonly readings: number
  readonly bytes: number
  body: Readings | null
}

/** One input partition's readings that have yet to be taken. */
export class Sender {
  readonly batches: Batch[] = []
  /** Where the samples of the next reading begin. */
  firstSample = 0

  constructor(
    readonly partition: number,
    readonly state: SenderState,
  ) {}

  /** One of the next reading's numbers. */
  field(place: number): number {
    return this.body.readings[this.state.at * READING_WIDTH + place]
  }

  get body(): Readings {
    const { body } = this.batches[0]
    return body ?? assert.fail('The batch has yet to be read again')
  }
}

/** What the merge can do next: take readings of a sender, read a batch again, end a decision, or nothing. */
export type Turn = { take: Sender; whileBefore: number } | { reread: number } | 'decided' | 'blocked'

/**
 * Merges the senders' readings in the order of (watermark, partition, offset). It waits for every sender, except that a
 * decision names the offsets through which it goes on regardless. So the order follows from the input and the decisions.
 */
export class SenderMerge {
  readonly senders: Sender[]
  step: number
  decisions: number
  pending: FleetDecision | null
  /** Senders from this number on are partitions that no decision has admitted yet. */
  members: number
  private heldBytes = 0
  private blocked = true
  /** No batch before this offset of the by-device topic is still to be added. */
  private receivedTo: number

  constructor(state: MergeState) {
    this.receivedTo = state.neededFrom
    this.senders = state.senders.map((sender, partition) => new Sender(partition, sender))
    this.step = state.step
    this.decisions = state.decisions
    this.pending = state.pending
    this.members = state.members
  }

  static initialState(startOffsets: readonly number[]): MergeState {
    return {
      step: 0,
      decisions: 0,
      pending: null,
      neededFrom: 0,
      members: startOffsets.length,
      senders: startOffsets.map(newSender),
    }
  }

  get wantsMore(): boolean {
    return this.blocked || 2 * this.heldBytes < HELD_BYTES
  }

  get holdsReadings(): boolean {
    return this.senders.some(({ batches }) => batches.length > 0)
  }

  add(record: LogRecord): void {
    const { offset } = record
    const body = readingsFormat.decode(valueOf(record))
    const { progress } = body
    assert(progress !== null)
    this.receivedTo = Math.max(this.receivedTo, offset + 1)
    const sender = this.senderOf(progress.partition)
    const { batches, state } = sender
    if (offset < state.batchOffset) return
    // A batch with no readings only tells of progress, which the next one does too.
    if (batches.at(-1)?.readings === 0) batches.pop()
    const readings = body.readings.length / READING_WIDTH
    const batch = { offset, progress, readings, bytes: readings > 0 ? valueOf(record).length : 0, body: null }
    batches.push(batch)
    if (batches.length === 1 || this.heldBytes < HELD_BYTES) this.hold(sender, batch, body)
    this.dropTaken(sender)
  }

  /** Takes back the batch that a turn asked for, which comes first, and the same sender's others that came with it. */
  reread(records: readonly LogRecord[]): void {
    const sender = this.senders.find(({ batches }) => batches.at(0)?.offset === records[0].offset)
    assert(sender, 'A batch has gone from the by-device topic')
    let place = 0
    for (const record of records) {
      const batch = sender.batches.at(place)
      if (batch?.offset !== record.offset) continue
      if (place++ > 0 && this.heldBytes > 2 * HELD_BYTES) return
      if (batch.body === null) this.hold(sender, batch, readingsFormat.decode(valueOf(record)))
    }
  }

  begin(decision: FleetDecision): void {
    this.pending = decision
    this.decisions++
    this.members = Math.max(this.members, decision.through.length)
    this.senderOf(this.members - 1)
  }

  next(): Turn {
    const turn = this.findTurn()
    this.blocked = turn === 'blocked'
    return turn
  }

  /** Whether the sender's next reading belongs to the same turn. */
  continues({ take: sender, whileBefore }: Extract<Turn, { take: Sender }>): boolean {
    if (!sender.batches.at(0)?.body || sender.field(Reading.watermark) >= whileBefore) return false
    return sender.field(Reading.offset) < this.limitOf(sender)
  }

  taken(sender: Sender): void {
    this.step++
    sender.firstSample += SAMPLE_WIDTH * Math.max(0, sender.field(Reading.samples))
    if (++sender.state.at === sender.batches[0].readings) this.dropTaken(sender)
  }

  state(): MergeState {
    const { step, decisions, pending, members } = this
    const neededFrom = Math.min(
      this.receivedTo,
      ...this.senders.map(({ batches }) => batches.at(0)?.offset ?? Infinity),
    )
    return { step, decisions, pending, members, neededFrom, senders: this.senders.map(({ state }) => state) }
  }

  private findTurn(): Turn {
    let best: { sender: Sender; watermark: number } | null = null
    let whileBefore = Infinity
    for (const sender of this.senders.slice(0, this.members)) {
      const head = sender.batches.at(0)
      if (head?.body === null) return { reread: head.offset }
      if ((head ? sender.field(Reading.offset) : sender.state.processedTo) >= this.limitOf(sender)) continue
      const watermark = head ? sender.field(Reading.watermark) : sender.state.watermark
      // Times are whole milliseconds, and a tie goes to the lower partition.
      if (best === null || watermark < best.watermark) {
        whileBefore = best?.watermark ?? Infinity
        best = { sender, watermark }
      } else whileBefore = Math.min(whileBefore, watermark + 1)
    }
    if (best === null) return 'decided'
    return best.sender.batches.length === 0 ? 'blocked' : { take: best.sender, whileBefore }
  }

  private limitOf({ partition }: Sender): number {
    return this.pending === null ? Infinity : (this.pending.through.at(partition) ?? 0)
  }

  private senderOf(partition: number): Sender {
    while (this.senders.length <= partition) this.senders.push(new Sender(this.senders.length, newSender(0)))
    return this.senders[partition]
  }

  private hold(sender: Sender, batch: Batch, body: Readings): void {
    batch.body = body
    this.heldBytes += batch.bytes
    if (batch !== sender.batches[0]) return
    sender.firstSample = 0
    for (let i = 0; i < sender.state.at; i++) {
      sender.firstSample += SAMPLE_WIDTH * Math.max(0, body.readings[i * READING_WIDTH + Reading.samples])
    }
  }

  private dropTaken(sender: Sender): void {
    const { batches, state } = sender
    while (batches.length > 0 && state.at === batches[0].readings) {
      const [{ offset, progress, bytes, body }] = batches
      batches.shift()
      if (body !== null) this.heldBytes -= bytes
      Object.assign(state, {
        batchOffset: offset + 1,
        at: 0,
        processedTo: progress.processedTo,
        watermark: progress.watermark,
      })
      sender.firstSample = 0
    }
  }
}

function newSender(startOffset: number): SenderState {
  return { batchOffset: 0, at: 0, processedTo: startOffset, watermark: -Infinity, clock: newSenderClock() }
}
