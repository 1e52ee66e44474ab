// From the cost of a window to the cluster that keeps up with a stream.
import { ORIGIN_WIDTH } from '../../serde/records/fleet'
import { Group, Sample } from '../../serde/records/routed'
import { summaryBytes } from '../../serde/records/summaries'
import { descriptorOf } from '../methods'
import { DOUBLE_BYTES, type Traffic, type Workload, trafficOf, trafficOver } from './cost-model'

/** About what it takes to say which input record some rows came from. */
const SOURCE_BYTES = 16
/** Of a fleet's JSON: a record's time, device and punctuation, and each sample's name and digits. */
const INPUT_BYTES = { record: 70, sample: 30 }
const NAME_BYTES = 14
/** What each costs a worker, in records of a single matrix. With the usual rate, that is twice what the benchmark takes. */
const FLEET_WORK = { sample: 0.2, row: 1, window: 10 }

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

/** Of one window of all devices. It leaves out the changelog and scores. */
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
