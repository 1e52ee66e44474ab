// Where the history's summaries lie, and reading those that covers stand for.
import type { JoinedRecord } from '../../serde/records/parts'
import { type Cover, type Entry, type Summaries, entriesOf, summariesFormat } from '../../serde/records/summaries'
import { groupBy } from '../../support/groups'
import { sliceOf } from '../history-levels'
import type { Settings } from '../settings'
import { type ChannelPartition, valueOf } from '../stage'

/** Ranges this close are read as one, since a transaction's marker may be all that parts them. */
const NEAR_OFFSETS = 2

/** The partitions of one level. */
export function sourcesOf(level: number, { fleet }: Pick<Settings, 'fleet'>): ChannelPartition[] {
  return Array.from({ length: level === 0 ? (fleet?.shards ?? 1) : 1 }, (_, shard) => sourceOf({ level, shard }))
}

function sourceOf({ level, shard }: Pick<Cover, 'level' | 'shard'>): ChannelPartition {
  return level === 0 ? { channel: 'summaries', partition: shard } : { channel: 'rollups', partition: level - 1 }
}

export function shardOf({ covers }: Summaries, source: ChannelPartition): number {
  return covers.at(0)?.shard ?? source.partition
}

type Range = Record<'from' | 'to' | 'bytes', number>
export type RangeReader = (source: ChannelPartition, range: Range) => AsyncGenerator<JoinedRecord[]>

/** The summaries that these covers of one level stand for, record by record. No record is read twice. */
export async function* readCovered(
  covers: readonly Cover[],
  sliceMs: number,
  read: RangeReader,
): AsyncGenerator<{ record: Summaries; cover: Cover; entries: Entry[] }> {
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
