import type { Merged } from '../../../analysis/summary'
import { NO_STATE, type StageState } from '../../../serde/records/checkpoint'
import { type RBlock, type Tally, rBlockFormat, sealFormat } from '../../../serde/records/pipeline'
import { bisect } from '../../../support/bisect'
import { type ChannelPartition, type LogRecord, type Stage, type StageContext, valueOf } from '../../stage'
import { Panes } from '../../time/panes'
import { PaneTree, type Span } from './pane-tree'
import { mergeAll, summaryOf } from './merging'
import { WindowFinisher } from './window-finisher'

interface Pane {
  readonly start: number
  readonly nodes: RBlock[]
  readonly tallies: Tally[]
  /** Where its records begin in each source. */
  readonly offsets: Map<string, number>
  bytes: number
}

/** Past this much, partitions that are ahead of the slowest are paused. */
const READ_AHEAD_BYTES = 8 << 20
const RECORD_OVERHEAD_BYTES = 2048
const WAITING_SHOWN = 20
const PARTITION_POLL_MS = 1000
/** So that a long backlog of windows is committed in steps. */
const RESULT_BYTES_PER_TICK = 1 << 20

/** Step 2 of TSQR: once every partition has sealed a window, it stacks the window's R blocks and factors the stack. */
export class ReduceStage implements Stage {
  private readonly panes = new Panes(this.context.settings)
  private readonly finisher = new WindowFinisher(this.context, this.start)
  /** In order of time. */
  private readonly held: Pane[] = []
  /** The first so many of `held` are merged. With a hop they wait in the tree for their later windows. */
  private inTree = 0
  private readonly tree = new PaneTree(this.context)
  /** Each partition's last seal. It is always read again after a restart, with the tallies before it. */
  private readonly seals: { through: number; offset: number }[] = []
  private readonly admittedAt = [...(this.start.reduce?.admittedAt ?? [])]
  private doneThrough = this.start.reduce?.doneThrough ?? -Infinity
  private heldBytes = 0
  private sealedByAll = -Infinity

  constructor(
    private readonly context: StageContext,
    private readonly start: StageState,
    /** How many partitions the input has: at this moment if `fresh`, else lately. */
    private readonly countPartitions: (fresh: boolean) => Promise<number>,
    /** Whether `tree-tops` and `r-blocks` are one topic. Each source then passes over the other's records. */
    private readonly topsLieWithBlocks: boolean,
  ) {}

  sources(): ChannelPartition[] {
    const channels = ['r-blocks', 'tree-tops'] as const
    return this.admittedAt.flatMap((_, partition) => channels.map((channel) => ({ channel, partition })))
  }

  wants({ channel, partition }: ChannelPartition): boolean {
    const end = this.dueWindowEnd()
    const readsOn = this.heldBytes < READ_AHEAD_BYTES || (end === null && this.sealedBy(partition) === this.sealedByAll)
    // A shared topic can be trimmed only as far as both sources have got.
    if (channel === 'r-blocks' || (readsOn && this.topsLieWithBlocks)) return readsOn
    return end !== null && this.lacksTop(end, partition)
  }

  process(source: ChannelPartition, records: readonly LogRecord[]): number {
    const [takesTops, key] = [source.channel === 'tree-tops', `${source.channel}/${source.partition}`]
    for (const record of records) {
      const value = valueOf(record)
      if (sealFormat.matches(value)) {
        if (takesTops) continue
        const { through, tallies } = sealFormat.decode(value)
        this.seals[source.partition] = { through, offset: record.offset }
        for (const tally of tallies) this.hold(tally.window, key, record.offset, 0)?.tallies.push(tally)
      } else {
        const node = rBlockFormat.decode(value)
        const isOwn = node.level > 0 === takesTops
        if (isOwn) this.hold(node.window, key, record.offset, value.length)?.nodes.push(node)
      }
    }
    this.noteSeals()
    return records.length
  }

  restore(source: ChannelPartition, records: readonly LogRecord[]): void {
    this.process(source, records)
  }

  async tick(): Promise<number> {
    // Asking after the seals were read means that a partition we miss began after these windows had closed.
    const partitions = await this.countPartitions(this.completeWindowEnd() !== null)
    while (this.admittedAt.length < partitions) this.admittedAt.push(this.doneThrough)
    this.noteSeals()
    const resultBytes = RECORD_OVERHEAD_BYTES + 8 * this.context.settings.layout.columns.length ** 2
    for (let bytes = 0; bytes < RESULT_BYTES_PER_TICK; bytes += resultBytes) {
      const end = this.completeWindowEnd()
      if (end === null) return PARTITION_POLL_MS
      await this.reduce(end)
    }
    return 0
  }

  unfinished(): boolean {
    return this.admittedAt.length === 0 || this.completeWindowEnd() !== null
  }

  neededFrom(source: ChannelPartition): number {
    const lastSeal = source.channel === 'r-blocks' ? this.seals.at(source.partition)?.offset : undefined
    const key = `${source.channel}/${source.partition}`
    return this.held.reduce((least, { offsets }) => Math.min(least, offsets.get(key) ?? least), lastSeal ?? Infinity)
  }

  state(): StageState {
    const waiting = this.held.slice(0, WAITING_SHOWN).map(({ start }) => start)
    const reduce = { doneThrough: this.doneThrough, admittedAt: [...this.admittedAt], waiting }
    return { ...NO_STATE, reduce, history: this.finisher.history }
  }

  private sealedBy(partition: number): number {
    return this.seals.at(partition)?.through ?? -Infinity
  }

  private noteSeals(): void {
    this.sealedByAll = Math.min(...this.admittedAt.map((_, partition) => this.sealedBy(partition)))
  }

  private isSpent(pane: number): boolean {
    return this.panes.closingTime(pane) <= this.doneThrough
  }

  /** The pane to add a record to, unless it was used up before a restart. */
  private hold(start: number, source: string, offset: number, bytes: number): Pane | null {
    if (this.isSpent(start)) return null
    const place = this.placeOf(start)
    if (this.held.at(place)?.start !== start)
      this.held.splice(place, 0, { start, nodes: [], tallies: [], offsets: new Map(), bytes: 0 })
    const pane = this.held[place]
    if (!pane.offsets.has(source)) pane.offsets.set(source, offset)
    pane.bytes += bytes + RECORD_OVERHEAD_BYTES
    this.heldBytes += bytes + RECORD_OVERHEAD_BYTES
    return pane
  }

  /** How many of the held panes start before this time. */
  private placeOf(start: number): number {
    return bisect(this.held, (pane) => pane.start >= start)
  }

  /** Of the next window, once every partition has sealed it. Empty windows are passed over. */
  private dueWindowEnd(): number | null {
    if (this.held.length === 0) return null
    const afterLast = this.panes.windowed ? this.panes.endOf(this.doneThrough) : -Infinity
    const end = Math.max(this.panes.endOf(this.held[0].start), afterLast)
    return end <= this.sealedByAll ? end : null
  }

  private completeWindowEnd(): number | null {
    const end = this.dueWindowEnd()
    return end !== null && !this.lacksTop(end) ? end : null
  }

  /** The panes of the window that ends here, but for those that an earlier window has put in the tree. */
  private panesOf(end: number): Pane[] {
    return this.held.slice(this.inTree, this.placeOf(end))
  }

  /** Blocks come before the seal that counts them, so only the top of a partition's tree can be missing. */
  private lacksTop(end: number, only?: number): boolean {
    const { rootBlocks } = this.context.settings
    const hasTree = ({ blocks, partition }: Tally): boolean => blocks > rootBlocks && partition === (only ?? partition)
    return this.panesOf(end).some(({ tallies, offsets }) =>
      tallies.some((tally) => hasTree(tally) && !offsets.has(`tree-tops/${tally.partition}`)),
    )
  }

  private async reduce(end: number): Promise<void> {
    const { windowed, lengthMs, overlapMs } = this.panes
    const window = windowed ? end - lengthMs - overlapMs : 0
    for (const pane of this.panesOf(end)) {
      const nodes = pane.nodes.splice(0)
      // Never by arrival.
      nodes.sort((a, b) => a.partition - b.partition || a.level - b.level || a.index - b.index)
      const merged = nodes.length > 0 ? await mergeAll(nodes.map(summaryOf), this.context) : null
      const span = { summary: merged?.summary ?? null, tallies: pane.tallies.sort((a, b) => a.partition - b.partition) }
      if (overlapMs > 0) this.tree.add(pane.start / lengthMs, span)
      else await this.conclude(window, span, merged, nodes)
      this.heldBytes -= pane.bytes
      this.inTree++
    }
    if (overlapMs > 0) await this.conclude(window, await this.tree.spanOf(window / lengthMs, end / lengthMs), null, [])
    this.doneThrough = end
    for (; this.held.length > 0 && this.isSpent(this.held[0].start); this.inTree--) this.held.shift()
  }

  private async conclude(window: number, span: Span | null, merged: Merged | null, nodes: RBlock[]): Promise<void> {
    // Rows that were only skipped make no window.
    if (!span?.tallies.some(({ rows, rejected }) => rows + rejected > 0)) return
    const carry = { window, round: 0, tallies: span.tallies, first: span.summary, matrices: [], error: null }
    await this.finisher.conclude(carry, merged, nodes)
  }
}
