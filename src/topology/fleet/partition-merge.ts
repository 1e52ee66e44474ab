import assert from 'node:assert'
import { releaseEach } from '../../kernels/buffer-pool'
import { type FleetDecision, type MergeState, type PartitionClock, QueueState } from '../../serde/records/fleet-state'
import type { LogRecord } from '../../serde/records/log-record'
import { Group, type Routed, Sample, Signal, routedFormat } from '../../serde/records/routed'
import { valueOf } from '../stage'

/** Past this much, a partition that is ahead has its batches left in the topic, to be read again when their turn comes. */
const HELD_BYTES = 16 << 20

interface Batch extends Pick<Routed, 'processedTo' | 'partitionMs'> {
  readonly offset: number
  /** 0 if it only tells of progress. */
  readonly bytes: number
  body: Routed | null
}

/** One input partition's samples that have yet to be taken. */
export class Queue {
  readonly batches: Batch[] = []

  constructor(
    readonly partition: number,
    readonly state: QueueState,
  ) {}

  get body(): Routed {
    return this.batches[0].body ?? assert.fail('The batch has yet to be read again')
  }

  /** One of the next group's numbers. */
  field(place: number): number {
    return this.body.groups[this.state.group + place]
  }

  /** Of the next sample in the input, or else the least that it may have. */
  get offset(): number {
    return this.batches.length > 0 ? this.body.samples[this.state.sample + Sample.offset] : this.state.takenTo
  }

  get partitionMs(): number {
    return this.batches.length > 0 ? this.field(Group.partitionMs) : this.state.partitionMs
  }

  get stepsBack(): boolean {
    return this.batches.length > 0 && this.field(Group.device) === Signal.stepBack
  }
}

/** What the merge can do next: take groups of a partition, read a batch again, end a decision, or nothing. */
export type Turn = { take: Queue; whileBefore: number } | { reread: number } | 'decided' | 'blocked'

/**
 * Merges the partitions' samples in the order of (the partition's time, partition, offset). It waits for every partition,
 * except that a decision names the offsets through which it goes on regardless. So the order follows from the input and
 * the decisions.
 */
export class PartitionMerge {
  readonly queues: Queue[] = []
  readonly clocks: PartitionClock[] = []
  decisions: number
  pending: FleetDecision | null
  /** Partitions from this number on are those that no decision has admitted yet. */
  members: number
  private heldBytes = 0
  private blocked = true
  /** No batch before this offset of the by-device topic is still to be added. */
  private receivedTo: number

  constructor(state: MergeState | undefined, startOffsets: readonly number[]) {
    this.receivedTo = state?.neededFrom ?? 0
    this.decisions = state?.decisions ?? 0
    this.pending = state?.pending ?? null
    this.members = state?.members ?? startOffsets.length
    for (const queue of state?.queues ?? startOffsets.map((offset) => new QueueState(offset))) this.addQueue(queue)
  }

  get wantsMore(): boolean {
    return this.blocked || 2 * this.heldBytes < HELD_BYTES
  }

  add(record: LogRecord): void {
    const { offset } = record
    const body = routedFormat.decode(valueOf(record))
    const { processedTo, partitionMs } = body
    this.receivedTo = Math.max(this.receivedTo, offset + 1)
    const queue = this.queueOf(body.partition)
    if (offset < queue.state.batchOffset) {
      releaseBody(body)
      return
    }
    const { batches } = queue
    // A batch with no samples only tells of progress, which the next one does too.
    if (batches.at(-1)?.bytes === 0) batches.pop()
    const bytes = body.groups.length > 0 ? valueOf(record).length : 0
    const isHeld = batches.length === 0 || this.heldBytes < HELD_BYTES
    batches.push({ offset, processedTo, partitionMs, bytes, body: isHeld ? body : null })
    if (isHeld) this.heldBytes += bytes
    else releaseBody(body)
    this.dropTaken(queue)
  }

  /** Takes back the batch that a turn asked for, which comes first, and the same partition's others that came with it. */
  reread(records: readonly LogRecord[]): void {
    const queue = this.queues.find(({ batches }) => batches.at(0)?.offset === records[0].offset)
    assert(queue, 'A batch has gone from the by-device topic')
    let place = 0
    for (const record of records) {
      const batch = queue.batches.at(place)
      if (batch?.offset !== record.offset) continue
      if (place++ > 0 && this.heldBytes > 2 * HELD_BYTES) return
      if (batch.body === null) this.heldBytes += batch.bytes
      batch.body ??= routedFormat.decode(valueOf(record))
    }
  }

  begin(decision: FleetDecision): void {
    this.pending = decision
    this.decisions++
    this.members = Math.max(this.members, decision.through.length)
    this.queueOf(this.members - 1)
  }

  /** Takes back the pending decision, so that it can be begun again later. */
  withdraw(): FleetDecision[] {
    const { pending } = this
    this.pending = null
    this.decisions -= Number(pending !== null)
    return pending ? [pending] : []
  }

  /** The least that a decision can cover: what has been taken, and the rest of any input record that has been begun. */
  get taken(): number[] {
    return this.queues.slice(0, this.members).map(({ state }) => Math.max(state.takenTo, state.begunTo))
  }

  next(): Turn {
    const turn = this.findTurn()
    this.blocked = turn === 'blocked'
    return turn
  }

  /** Whether the partition's next group belongs to the same turn. */
  continues({ take: queue, whileBefore }: Extract<Turn, { take: Queue }>): boolean {
    if (queue.batches.length === 0 || queue.batches[0].body === null || queue.stepsBack) return false
    return queue.partitionMs < whileBefore && queue.offset < this.limitOf(queue)
  }

  /** Where the next group's samples end, or those of them that the pending decision covers. */
  endOfGroup(queue: Queue): number {
    const { samples } = queue.body
    const limit = this.limitOf(queue)
    let end = queue.field(Group.end) | 0
    while (samples[end - Sample.width + Sample.offset] >= limit) end -= Sample.width
    return end
  }

  takenTo(queue: Queue, end: number): void {
    queue.state.sample = end
    queue.state.begunTo = queue.body.samples[end - Sample.width + Sample.offset] + 1
    if (end < queue.field(Group.end)) return
    if ((queue.state.group += Group.width) === queue.body.groups.length) this.dropTaken(queue)
  }

  state(): MergeState {
    const { decisions, pending, members, queues } = this
    const neededFrom = Math.min(this.receivedTo, ...queues.map(({ batches }) => batches.at(0)?.offset ?? Infinity))
    return { decisions, pending, members, neededFrom, queues: queues.map(({ state }) => state) }
  }

  close(): void {
    for (const { batches } of this.queues) for (const { body } of batches.splice(0)) releaseBody(body)
  }

  private findTurn(): Turn {
    const members = this.queues.slice(0, this.members)
    const unread = members.find(({ batches }) => batches.at(0)?.body === null)
    if (unread) return { reread: unread.batches[0].offset }
    const open = members.filter((queue) => queue.offset < this.limitOf(queue))
    if (open.length === 0) return 'decided'
    let [best, whileBefore] = [open[0], Infinity]
    for (const queue of open.slice(1)) {
      // Times are whole milliseconds, and a tie goes to the lower partition.
      if (queue.partitionMs < best.partitionMs) [best, whileBefore] = [queue, best.partitionMs]
      else whileBefore = Math.min(whileBefore, queue.partitionMs + 1)
    }
    if (best.batches.length === 0) return 'blocked'
    if (!best.stepsBack) return { take: best, whileBefore }
    // Partitions that step back together go on together. Otherwise the first would leave the others behind for good.
    if (open.some(({ batches }) => batches.length === 0)) return 'blocked'
    for (const queue of open) if (queue.stepsBack) this.takenTo(queue, queue.field(Group.end) | 0)
    return this.findTurn()
  }

  private limitOf({ partition }: Queue): number {
    return this.pending === null ? Infinity : (this.pending.through[partition] ?? 0)
  }

  private queueOf(partition: number): Queue {
    while (this.queues.length <= partition) this.addQueue(new QueueState(0))
    return this.queues[partition]
  }

  private addQueue(state: QueueState): void {
    this.queues.push(new Queue(this.queues.length, state))
    this.clocks.push(state.clock)
  }

  private dropTaken({ batches, state }: Queue): void {
    while (batches.length > 0 && (batches[0].bytes === 0 || state.group === batches[0].body?.groups.length)) {
      const [{ offset, processedTo, partitionMs, bytes, body }] = batches.splice(0, 1)
      releaseBody(body)
      this.heldBytes -= bytes
      Object.assign(state, { batchOffset: offset + 1, takenTo: processedTo, partitionMs })
      // A restart may meet an empty batch that was passed over, just before the one that it had begun.
      if (bytes > 0) state.group = state.sample = 0
    }
  }
}

function releaseBody(body: Routed | null): void {
  if (body) releaseEach([body.groups, body.samples])
}
