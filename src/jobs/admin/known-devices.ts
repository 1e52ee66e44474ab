import { readAll } from '../../log/cursor'
import { type LogReader, OffsetGoneError } from '../../log/log'
import type { Run } from '../../runs/run'
import { deviceStateFormat, shardChangeFormat } from '../../serde/records/fleet-state'
import { routedFormat } from '../../serde/records/routed'
import { valueOf } from '../../topology/stage'

const ATTEMPTS = 5

interface Sighted {
  readonly devices: readonly string[]
  /** Each is a sensor of one of those devices at least. */
  readonly sensors: readonly string[]
}

/** A fleet's devices, some more than once: in the samples that its shards still need, and in their snapshots. */
export async function* knownDevices(log: LogReader, run: Run): AsyncGenerator<Sighted> {
  // Samples are trimmed only once a snapshot has their devices, so in this order none is missed.
  for await (const value of valuesOf(log, run, 'by-device')) {
    const { devices, columns } = routedFormat.decode(value)
    yield { devices, sensors: columns }
  }
  for await (const value of valuesOf(log, run, 'changelog')) {
    for (const bytes of shardChangeFormat.decode(value).devices) {
      const { key, columns } = deviceStateFormat.decode(bytes)
      yield { devices: [key], sensors: columns.names }
    }
  }
}

async function* valuesOf(log: LogReader, run: Run, channel: 'by-device' | 'changelog'): AsyncGenerator<Buffer> {
  const formats = [routedFormat, shardChangeFormat]
  for (let [partition, attempt] = [0, 1]; partition < run.partitionsOf(channel, 1);) {
    try {
      // A migrated run's records of the earlier format stay until they are trimmed.
      for await (const records of readAll(log, run.at({ channel, partition })))
        yield* records.map(valueOf).filter((value) => formats.some((format) => format.matches(value)))
      ;[partition, attempt] = [partition + 1, 1]
    } catch (error) {
      // The shard trims them, even while we read.
      if (!(error instanceof OffsetGoneError) || attempt++ === ATTEMPTS) throw error
    }
  }
}
