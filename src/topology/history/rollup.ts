// The tree of a run's history: how it grows, and how the summaries below a rollup are read back.
import { sum } from '../../analysis/dense'
import { releaseEach } from '../../kernels/buffer-pool'
import { NO_STATE, type StageState } from '../../serde/records/checkpoint'
import type { JoinedRecord } from '../../serde/records/parts'
import {
  type Cover,
  type Entry,
  type Summaries,
  SummariesBuilder,
  entriesOf,
  pooledSummariesFormat,
  summariesFormat,
  summaryBytes,
} from '../../serde/records/summaries'
import { groupBy } from '../../support/groups'
import { sliceLengths, sliceOf } from '../history-levels'
import type { Settings } from '../settings'
import { type ChannelPartition, type Stage, type StageContext, valueOf } from '../stage'
import { Piles } from './piles'

/** These bound the checkpoint, the size of a rollup, and the range that is read back for one. */
const MOST_OPEN_ROLLUPS = 64
const MOST_BYTES = 32 << 20
const MOST_OFFSETS = 20_000

/** The top of the tree: what the stage has seen and not yet rolled up, and how many rollups it has written. */
export function rootOf({ fleet: saved }: StageState): { sequence: number; covers: readonly Cover[] } {
  return saved ? summariesFormat.decode(saved) : { sequence: 0, covers: [] }
}

/**
 * Merges each level's summaries into the next. It holds no summary, only where they lie: once a shard has moved on from a
 * rollup's span of time, it reads them back. Rollups add up, so a summary that comes later simply makes another.
 */
export class RollupStage implements Stage {
  private readonly lengths = sliceLengths(this.context.settings)
  private readonly inputs = this.lengths.slice(1).flatMap((_, level) => sourcesOf(level, this.context.settings))
  /** By level and shard. */
  private readonly open: Map<string, Cover[]>
  private readonly builder = new SummariesBuilder()
  private sequence: number

  constructor(
    private readonly context: StageContext,
    state: StageState,
    private readonly read: RangeReader,
  ) {
    const { sequence, covers } = rootOf(state)
    this.open = groupBy(covers, ({ level, shard }) => `${level}/${shard}`)
    this.sequence = sequence
  }

  sources(): ChannelPartition[] {
    return this.inputs
  }

  async process(source: ChannelPartition, records: readonly JoinedRecord[]): Promise<number> {
    const level = source.channel === 'summaries' ? 0 : source.partition + 1
    const due: Cover[][] = []
    let taken = 0
    for (let bytes = 0; taken < records.length && bytes < MOST_BYTES; taken++) {
      for (const covers of this.note(level, source, records[taken])) {
        due.push(covers)
        bytes += bytesOf(covers)
      }
    }
    await this.rollUp(level, due)
    return taken
  }

  state(): StageState {
    const root = this.builder.take(this.sequence, [...this.open.values()].flat())
    return { ...NO_STATE, fleet: summariesFormat.encodeToKeep(root) }
  }

  /** Notes where a record's summaries lie. Returns the covers of each rollup that is now due. */
  private note(level: number, source: ChannelPartition, stored: JoinedRecord): Cover[][] {
    const record = pooledSummariesFormat.decode(valueOf(stored))
    const [shard, end] = [shardOf(record, source), stored.lastOffset ?? stored.offset]
    const bySlice = new Map(this.open.get(`${level}/${shard}`)?.map((cover) => [cover.start, cover]))
    const empty = { level, shard, readFrom: end, from: end, to: 0, bytes: 0, touchedAt: 0 }
    let now = lastTouch([...bySlice.values()])
    for (const entry of entriesOf(record)) {
      const start = sliceOf(entry.start, this.lengths[level])
      const cover = bySlice.get(start) ?? { ...empty, start }
      cover.readFrom = Math.min(cover.readFrom, stored.offset)
      cover.to = end + 1
      const bytes = summaryBytes(entry.rows, entry.columns.length)
      cover.bytes += bytes
      cover.touchedAt = now += bytes
      bySlice.set(start, cover)
    }
    releaseEach([record.heads, record.numbers])
    const rollups = [...groupBy([...bySlice.values()], ({ start }) => sliceOf(start, this.lengths[level + 1])).values()]
    rollups.sort((a, b) => lastTouch(a) - lastTouch(b))
    // No clock is trusted. A rollup is due when it had no share in what would be a whole round of every open one's devices.
    const round = sum(rollups.map((covers) => Math.max(...covers.map(({ bytes }) => bytes))))
    const isDue = (covers: Cover[], place: number): boolean =>
      now - lastTouch(covers) > round ||
      place < rollups.length - MOST_OPEN_ROLLUPS ||
      bytesOf(covers) > MOST_BYTES ||
      covers.some(({ readFrom }) => end - readFrom > MOST_OFFSETS)
    this.open.set(`${level}/${shard}`, rollups.filter((covers, place) => !isDue(covers, place)).flat())
    return rollups.filter(isDue)
  }

  private async rollUp(level: number, due: readonly Cover[][]): Promise<void> {
    const { kernels, emit } = this.context
    const piles = due.map(() => new Piles(kernels))
    const pilesOf = new Map(due.flatMap((covers, i) => covers.map((cover) => [cover, piles[i]])))
    for await (const { cover, entries } of readCovered(due.flat(), this.lengths[level], this.read))
      await pilesOf.get(cover)?.add(entries, ({ device }) => device)
    for (const [i, covers] of due.entries()) {
      for (const [device, own] of await piles[i].finish()) {
        for (const pile of own) this.builder.add(device, pile.columns, pile.start, pile.end, pile, pile.parts)
      }
      const value = summariesFormat.encode(this.builder.take(this.sequence++, covers))
      emit([{ channel: 'rollups', partition: level, key: 'rollup', value }])
    }
  }
}

function bytesOf(covers: readonly Cover[]): number {
  return sum(covers.map(({ bytes }) => bytes))
}

function lastTouch(covers: readonly Cover[]): number {
  return covers.reduce((last, { touchedAt }) => Math.max(last, touchedAt), 0)
}

/** Ranges this close are read as one, since a transaction's marker may be all that parts them. */
const NEAR_OFFSETS = 2

/** The partitions of one level. */
export function sourcesOf(level: number, { fleet }: Pick<Settings, 'fleet'>): ChannelPartition[] {
  return Array.from({ length: level === 0 ? (fleet?.shards ?? 1) : 1 }, (_, shard) => sourceOf({ level, shard }))
}

function sourceOf({ level, shard }: Pick<Cover, 'level' | 'shard'>): ChannelPartition {
  return level === 0 ? { channel: 'summaries', partition: shard } : { channel: 'rollups', partition: level - 1 }
}

function shardOf({ covers }: Summaries, source: ChannelPartition): number {
  return covers.at(0)?.shard ?? source.partition
}

type Range = Record<'from' | 'to' | 'bytes', number>
type Covered = { record: Summaries; cover: Cover; entries: Entry[] }
export type RangeReader = (source: ChannelPartition, range: Range) => AsyncGenerator<JoinedRecord[]>

/** The summaries that these covers of one level stand for, record by record. No record is read twice. */
export async function* readCovered(covers: Cover[], sliceMs: number, read: RangeReader): AsyncGenerator<Covered> {
  const bySlice = groupBy(covers, ({ shard, start }) => `${shard}/${start}`)
  for (const { source, ...range } of rangesOf(covers)) {
    for await (const records of read(source, range)) {
      for (const stored of records) {
        const [record, end] = [summariesFormat.decode(valueOf(stored)), stored.lastOffset ?? stored.offset]
        for (const [slice, entries] of groupBy(entriesOf(record), ({ start }) => sliceOf(start, sliceMs))) {
          const own = bySlice.get(`${shardOf(record, source)}/${slice}`)
          const cover = own?.find(({ from, to }) => from <= end && end < to)
          if (cover) yield { record, cover, entries }
        }
      }
    }
  }
}

function rangesOf(covers: readonly Cover[]): (Range & { source: ChannelPartition })[] {
  const wanted = covers.map(({ readFrom: from, to, bytes, ...cover }) => ({ source: sourceOf(cover), from, to, bytes }))
  const ranges: typeof wanted = []
  for (const next of wanted.sort((a, b) => a.source.partition - b.source.partition || a.from - b.from)) {
    const last = ranges.at(-1)
    if (last?.source.partition !== next.source.partition || next.from > last.to + NEAR_OFFSETS) ranges.push(next)
    else Object.assign(last, { to: Math.max(last.to, next.to), bytes: last.bytes + next.bytes })
  }
  return ranges
}
