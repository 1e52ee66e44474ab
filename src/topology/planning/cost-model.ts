// What one window costs. It counts the numbers that cross each topic, and leaves out framing and checkpoints.
import { summaryBytes } from '../../serde/records/summaries'
import { descriptorOf } from '../methods'
import { type Settings, rootBlocksFor } from '../settings'
import type { Channel } from '../stage'

export const DOUBLE_BYTES = 8
/** Two matrices that travel together each say their rows and columns. */
const SHAPES = 4

/** One window whose rows are spread evenly over the partitions. */
export interface Workload extends Pick<Settings, 'algo' | 'refine' | 'rOnly' | 'blockRows' | 'fanIn'> {
  readonly rows: number
  readonly columns: number
  readonly partitions: number
  /** What travels with each row besides its values: its time, and its place in the input. */
  readonly labelBytes: number
}

export interface Traffic {
  readonly topics: Partial<Record<Channel, number>>
  /** From Kafka, by the stages. The input is read but not written. */
  readonly readBytes: number
  readonly writtenBytes: number
}

export function trafficOf(workload: Workload): Traffic {
  const { rows, columns, labelBytes, rOnly } = workload
  const tall = rows * (DOUBLE_BYTES * columns + labelBytes)
  const passes = { rows: 1, ...(!rOnly && { 'q-blocks': 1, 'round-q-blocks': laterRounds(workload), q: 1 }) }
  const topics = [
    ...Object.entries(passes).map(([channel, count]) => [channel, count * tall] as const),
    ...Object.entries(smallDoubles(workload)).map(([channel, count]) => [channel, count * DOUBLE_BYTES] as const),
  ].filter(([, bytes]) => bytes > 0)
  // Factors reach their readers through Redis, and what is published is for the user or the history to read.
  return trafficOver(Object.fromEntries(topics), ['factors', 'results', 'q', 'summaries'])
}

export function trafficOver(topics: Traffic['topics'], unread: readonly Channel[]): Traffic {
  const total = (except: readonly string[]): number =>
    Object.entries(topics).reduce((sum, [channel, bytes]) => sum + (except.includes(channel) ? 0 : bytes), 0)
  return { topics, readBytes: total(unread), writtenBytes: total(['rows']) }
}

/** The leading term only. */
export function flopsOf(
  { algo, refine, rOnly, columns }: Omit<Workload, 'rows' | 'partitions' | 'labelBytes'>,
  rows: number,
): number {
  return (rOnly ? 2 : descriptorOf(algo).flops * (refine ? 2 : 1)) * rows * columns ** 2
}

/** Each one rewrites every tall block. */
function laterRounds({ algo, refine, columns }: Workload): number {
  return descriptorOf(algo).roundPerColumn ? columns : Number(refine)
}

function smallDoubles(workload: Workload): Partial<Record<Channel, number>> {
  const { algo, rOnly, rows, columns: n, partitions, blockRows, fanIn } = workload
  // A partition's blocks beyond its share of the reducer's stack are merged, level by level, into one top.
  const blocks = Math.ceil(rows / partitions / blockRows)
  const inRoot = Math.min(blocks, rootBlocksFor(fanIn, partitions))
  let inTree = blocks - inRoot
  for (let level = Math.ceil(inTree / fanIn); level > 1; level = Math.ceil(level / fanIn)) inTree += level
  const tops = Number(inTree > 0)

  const rounds = laterRounds(workload)
  const { roundPerColumn, factorPerBlock } = descriptorOf(algo)
  // A block's summary in the first round and in later ones, what a round hands to the next, and all rounds' factors.
  const sizes = roundPerColumn
    ? { first: 0, later: 2 * n, carry: n + 2 * n * n, factor: (2 + rounds) * n + 2 * n * n }
    : { first: n * n, later: n * n, carry: n * n, factor: (1 + rounds) * n * n }
  // A block's first summary also has each column's mean, least and greatest value, and a centred R for the history.
  const summary = 3 * n + sizes.first + (n + 1) ** 2 + SHAPES
  const factors = sizes.factor * (factorPerBlock ? inRoot + inTree + tops : 1)
  return {
    'r-blocks': partitions * inRoot * summary,
    tree: partitions * inTree * summary,
    'tree-tops': partitions * tops * summary,
    'round-r-blocks': rounds * partitions * blocks * sizes.later,
    carries: rounds * (summary + sizes.carry),
    factors: rOnly ? 0 : partitions * factors,
    results: n * n + 2 * n,
    summaries: summaryBytes(rows, n) / DOUBLE_BYTES,
  }
}
