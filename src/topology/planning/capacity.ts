// From the cost of a window to the cluster that keeps up with a stream. A window's cost counts the numbers that cross
// each topic, and leaves out framing and checkpoints.
import { ORIGIN_WIDTH } from '../../serde/records/fleet'
import { Group, Sample } from '../../serde/records/routed'
import { summaryBytes } from '../../serde/records/summaries'
import { descriptorOf } from '../methods'
import { SHAPES } from '../methods/centred-factor'
import { type Settings, rootBlocksFor } from '../settings'
import type { Channel } from '../stage'

const DOUBLE_BYTES = 8
/** About what it takes to say which input record some rows came from. */
const SOURCE_BYTES = 16
/** Of a fleet's JSON: a record's time, device and punctuation, and each sample's name and digits. */
const INPUT_BYTES = { record: 70, sample: 30 }
const NAME_BYTES = 14
/** What each costs a worker, in records of a single matrix. With the usual rate, that is twice what the benchmark takes. */
const FLEET_WORK = { sample: 0.2, row: 1, window: 10 }

/** One window whose rows are spread evenly over the partitions. */
interface Workload extends Pick<Settings, 'algo' | 'refine' | 'rOnly' | 'blockRows' | 'fanIn'> {
  readonly rows: number
  readonly columns: number
  readonly partitions: number
  /** What travels with each row besides its values: its time, and its place in the input. */
  readonly labelBytes: number
}

interface Traffic {
  readonly topics: Partial<Record<Channel, number>>
  /** From Kafka, by the stages. The input is read but not written. */
  readonly readBytes: number
  readonly writtenBytes: number
}

export interface Stream extends Omit<Workload, 'rows' | 'partitions' | 'labelBytes'> {
  readonly rowsPerSecond: number
  readonly recordRows: number
  readonly windowMs: number
  readonly graceMs: number
  readonly retentionMs: number
  readonly replication: number
  /** Null to have it chosen. */
  readonly partitions: number | null
}

export interface Fleet {
  readonly devices: number
  /** How many samples an input record holds. */
  readonly recordSamples: number
}

/** Rates are for each second. A worker's three are each what it could do if it did nothing else. */
export interface Assumptions extends Record<'workerMb' | 'workerGflops' | 'workerRecords' | 'partitionMb', number> {
  /** The share of its time that a worker should be busy. The rest lets it catch up after a fault. */
  readonly utilization: number
}

export interface Capacity {
  readonly partitions: number
  readonly workers: number
  readonly windowRows: number
  readonly bytesPerSecond: Record<'input' | 'read' | 'written' | 'replicated' | 'reducer' | 'redis', number>
  /** With every replica. */
  readonly storedBytes: Record<'working' | 'q', number>
  readonly warnings: string[]
}

/** For a fleet, `partitions` stands for the input's partitions and for the shards alike. */
export function capacityFor(stream: Stream, assumed: Assumptions, fleet?: Fleet): Capacity {
  const { rowsPerSecond, columns, recordRows, windowMs, graceMs, retentionMs, replication } = stream
  const seconds = windowMs / 1000
  const rows = rowsPerSecond * seconds
  const labelBytes = DOUBLE_BYTES + SOURCE_BYTES / recordRows
  const traffic = (partitions: number): Traffic =>
    fleet ? fleetTrafficOf(stream, fleet) : trafficOf({ ...stream, rows, labelBytes, partitions })
  const records = fleet
    ? rows * (columns * FLEET_WORK.sample + FLEET_WORK.row) + fleet.devices * FLEET_WORK.window
    : rows / recordRows
  const flops = stream.rOnly ? 2 : descriptorOf(stream.algo).flops * (stream.refine ? 2 : 1)

  const input = (traffic(1).topics.rows ?? 0) / seconds
  const leastPartitions = Math.ceil(input / (1e6 * assumed.partitionMb))
  const moved = traffic(stream.partitions ?? leastPartitions)
  const busySeconds =
    (moved.readBytes + moved.writtenBytes) / (1e6 * assumed.workerMb) +
    (flops * rows * columns ** 2) / (1e9 * assumed.workerGflops) +
    records / assumed.workerRecords
  const workers = Math.ceil(busySeconds / seconds / assumed.utilization)
  // A whole number for each worker, or the busiest would set the pace.
  const advised = workers * Math.ceil(leastPartitions / workers)
  const partitions = stream.partitions ?? advised
  const { topics, readBytes, writtenBytes } = traffic(partitions)
  const { q = 0, factors = 0, 'r-blocks': direct = 0, 'tree-tops': tops = 0, 'round-r-blocks': later = 0 } = topics
  const [written, reducer] = [writtenBytes / seconds, (direct + tops + later) / seconds]
  const passing = fleet ? (topics['by-device'] ?? 0) + (topics['q-blocks'] ?? 0) : writtenBytes - q

  const warnings = []
  if (partitions < Math.max(workers, leastPartitions))
    warnings.push(`Too few partitions for this stream. Use ${advised}.`)
  if (fleet && fleet.devices < workers)
    warnings.push('A device is served by one worker, and there are too few to share the work.')
  if (fleet && rows / fleet.devices < columns)
    warnings.push('A device has fewer rows than columns in a window. Use a longer --window.')
  if (!fleet && rows / partitions < columns)
    warnings.push('A partition gets fewer rows than columns in a window, so the small factors are overestimated.')
  // It writes about as much as it reads.
  if (2 * reducer > 1e6 * assumed.workerMb * assumed.utilization)
    warnings.push('The reducer is a single task, and would fall behind. Use a longer --window.')
  const replicated = (input + written) * (replication - 1)
  return {
    partitions,
    workers,
    windowRows: rows,
    bytesPerSecond: { input, read: readBytes / seconds, written, replicated, reducer, redis: factors / seconds },
    storedBytes: {
      // A block waits for its window to close, and then at most as long again for its turn.
      working: (replication * passing * (2 * windowMs + graceMs)) / windowMs,
      q: (replication * q * retentionMs) / windowMs,
    },
    warnings,
  }
}

function trafficOver(topics: Traffic['topics'], unread: readonly Channel[]): Traffic {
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

/** Of one window of all devices. It leaves out heartbeats, the changelog and scores. */
export function fleetTrafficOf(stream: Stream, { devices, recordSamples }: Fleet): Traffic {
  const { rowsPerSecond, windowMs, columns: n, rOnly, blockRows } = stream
  const rows = (rowsPerSecond * windowMs) / 1000
  const rank = Math.min(n, rows / devices)
  const q = rOnly ? 0 : rows * DOUBLE_BYTES * (rank + 1 + ORIGIN_WIDTH)
  const topics = {
    rows: rows * n * (INPUT_BYTES.sample + INPUT_BYTES.record / recordSamples),
    'by-device': rows * (DOUBLE_BYTES * (n * Sample.width + Group.width) + NAME_BYTES),
    // A window of one block goes straight to Q.
    'q-blocks': rows / devices > blockRows ? q : 0,
    q,
    results: devices * (DOUBLE_BYTES * (rank * n + rank + n) + NAME_BYTES * n),
    summaries: devices * (summaryBytes(rows / devices, n) + NAME_BYTES),
  }
  return trafficOver(topics, ['results', 'q'])
}
