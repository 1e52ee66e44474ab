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

export function trafficOver(topics: Traffic['topics'], unread: readonly Channel[]): Traffic {
  const total = (except: readonly string[]): number =>
    Object.entries(topics).reduce((sum, [channel, bytes]) => sum + (except.includes(channel) ? 0 : bytes), 0)
  return { topics, readBytes: total(unread), writtenBytes: total(['rows']) }
}

export function trafficOf(workload: Workload): Traffic {
  const { algo, refine, rOnly, rows, columns: n, partitions, labelBytes, blockRows, fanIn } = workload
  // A partition's blocks beyond its share of the reducer's stack are merged, level by level, into one top.
  const blocks = Math.ceil(rows / partitions / blockRows)
  const inRoot = Math.min(blocks, rootBlocksFor(fanIn, partitions))
  let inTree = blocks - inRoot
  for (let level = Math.ceil(inTree / fanIn); level > 1; level = Math.ceil(level / fanIn)) inTree += level
  const tops = Number(inTree > 0)

  const { roundPerColumn, factorPerBlock } = descriptorOf(algo)
  // Each round after the first rewrites every tall block.
  const rounds = roundPerColumn ? n : Number(refine)
  // A block's summary in the first round and in later ones, what a round hands to the next, and all rounds' factors.
  const sizes = roundPerColumn
    ? { first: 0, later: 2 * n, carry: n + 2 * n * n, factor: (2 + rounds) * n + 2 * n * n }
    : { first: n * n, later: n * n, carry: n * n, factor: (1 + rounds) * n * n }
  // A block's first summary also has each column's mean, least and greatest value, and a centred R for the history.
  const summary = DOUBLE_BYTES * (3 * n + sizes.first + (n + 1) ** 2 + SHAPES)
  const factors = DOUBLE_BYTES * sizes.factor * (factorPerBlock ? inRoot + inTree + tops : 1)
  const tall = rows * (DOUBLE_BYTES * n + labelBytes)
  const topics = Object.entries({
    rows: tall,
    ...(!rOnly && { 'q-blocks': tall, 'round-q-blocks': rounds * tall, q: tall }),
    'r-blocks': partitions * inRoot * summary,
    tree: partitions * inTree * summary,
    'tree-tops': partitions * tops * summary,
    'round-r-blocks': rounds * partitions * blocks * DOUBLE_BYTES * sizes.later,
    carries: rounds * (summary + DOUBLE_BYTES * sizes.carry),
    factors: rOnly ? 0 : partitions * factors,
    results: DOUBLE_BYTES * (n * n + 2 * n),
    summaries: summaryBytes(rows, n),
  }).filter(([, bytes]) => bytes > 0)
  // Factors reach their readers through Redis, and what is published is for the user or the history to read.
  return trafficOver(Object.fromEntries(topics), ['factors', 'results', 'q', 'summaries'])
}
