// The cluster that keeps up with a fleet. Like the cost model, it leaves out framing, and also the changelog and scores.
import { ORIGIN_WIDTH } from '../../serde/records/fleet'
import { Group, Sample } from '../../serde/records/routed'
import { summaryBytes } from '../../serde/records/summaries'
import type { Assumptions, Capacity, Stream } from './capacity'
import { flopsOf } from './cost-model'

const DOUBLE_BYTES = 8
/** Of JSON: a record's time, device and punctuation, and each sample's name and digits. */
const INPUT_BYTES = { record: 70, sample: 30 }
const NAME_BYTES = 14
/** What each costs a worker, in records of a single matrix. With the usual rate, that is twice what the benchmark takes. */
const WORK = { sample: 0.2, row: 1, window: 10 }

export interface Fleet {
  readonly devices: number
  /** How many samples an input record holds. */
  readonly recordSamples: number
}

/** The bytes that one window of all devices puts on each topic. */
export function fleetTrafficOf(
  { rowsPerSecond, windowMs, columns: n, rOnly, blockRows }: Stream,
  { devices, recordSamples }: Fleet,
): Record<'rows' | 'by-device' | 'q-blocks' | 'q' | 'results' | 'summaries', number> {
  const rows = (rowsPerSecond * windowMs) / 1000
  const samples = rows * n
  const rank = Math.min(n, rows / devices)
  const q = rOnly ? 0 : rows * DOUBLE_BYTES * (rank + 1 + ORIGIN_WIDTH)
  return {
    rows: samples * (INPUT_BYTES.sample + INPUT_BYTES.record / recordSamples),
    'by-device': rows * (DOUBLE_BYTES * (n * Sample.width + Group.width) + NAME_BYTES),
    // A window of one block goes straight to Q.
    'q-blocks': rows / devices > blockRows ? q : 0,
    q,
    results: devices * (DOUBLE_BYTES * (rank * n + rank + n) + NAME_BYTES * n),
    summaries: devices * (summaryBytes(rows / devices, n) + NAME_BYTES),
  }
}

/** `partitions` stands for the input's partitions and for the shards alike. */
export function fleetCapacityFor(stream: Stream, fleet: Fleet, assumed: Assumptions): Capacity {
  const { rowsPerSecond, columns, windowMs, graceMs, retentionMs, replication } = stream
  const seconds = windowMs / 1000
  const topics = fleetTrafficOf(stream, fleet)
  const [input, q, passing] = [topics.rows, topics.q, topics['by-device'] + topics['q-blocks']].map((b) => b / seconds)
  const history = topics.summaries / seconds
  const [read, written] = [input + passing + history, passing + q + history + topics.results / seconds]
  const work = rowsPerSecond * (columns * WORK.sample + WORK.row) + (fleet.devices * WORK.window) / seconds
  const busySeconds =
    (read + written) / (1e6 * assumed.workerMb) +
    flopsOf({ ...stream, rows: rowsPerSecond, partitions: 1, labelBytes: 0 }) / (1e9 * assumed.workerGflops) +
    work / assumed.workerRecords
  const workers = Math.ceil(busySeconds / assumed.utilization)
  const leastPartitions = Math.ceil(input / (1e6 * assumed.partitionMb))
  const advised = workers * Math.ceil(leastPartitions / workers)
  const partitions = stream.partitions ?? advised
  const warnings = []
  if (partitions < Math.max(workers, leastPartitions))
    warnings.push(`Too few partitions for this stream. Use ${advised}.`)
  if (fleet.devices < workers)
    warnings.push('A device is served by one worker, and there are too few to share the work.')
  if ((rowsPerSecond * seconds) / fleet.devices < columns)
    warnings.push('A device has fewer rows than columns in a window. Use a longer --window.')
  return {
    partitions,
    workers,
    windowRows: rowsPerSecond * seconds,
    bytesPerSecond: { input, read, written, replicated: (input + written) * (replication - 1), reducer: 0, redis: 0 },
    storedBytes: {
      working: (replication * passing * (2 * windowMs + graceMs)) / 1000,
      q: (replication * q * retentionMs) / 1000,
    },
    warnings,
  }
}
