// A file's batches as records of a topic.
import { conditionsIn } from '../../config/columns'
import { fleetFlag } from '../../config/fleet'
import type { Options } from '../../config/options'
import { release } from '../../kernels/buffer-pool'
import type { Log } from '../../log/log'
import type { TableBatch, TableOptions } from '../../input/fields/table'
import { MAX_VALUE_BYTES } from '../../serde/records/parts'
import { encodeFileRows } from '../../input/rows'
import { UsageError } from '../../support/errors'

const RECORD_BYTES = 900_000
const APPENDS_IN_FLIGHT = 3
const BYTES_PER_APPEND = 1 << 20

export function tableOptionsOf(options: Options): TableOptions {
  const { time, timezone, timeUnit, timeFormat, dateOrder, decimal, delimiter, encoding, header, missing } = options
  const { by, pivot, value, columns, exclude, regress, table } = options
  return {
    ...{ time, timezone, timeUnit, timeFormat, dateOrder, decimal, delimiter, encoding, header, missing },
    ...{
      by,
      pivot,
      value,
      columns,
      exclude,
      regress,
      table,
      where: conditionsIn(options),
      isFleet: fleetFlag(options) !== null,
    },
  }
}

/** Room is left for each row's time and number. */
export function rowsPerRecord(width: number, timed: boolean, bytes = RECORD_BYTES): number {
  return Math.max(1, Math.floor(bytes / (8 * (width + (timed ? 2 : 0)))))
}

/** One record, unless names or faults make it too large for a message. */
export function encodeBatch(columns: readonly string[], batch: TableBatch, maxBytes = MAX_VALUE_BYTES): Buffer[] {
  const value = encodeFileRows(columns, batch)
  if (value.length <= maxBytes) return [value]
  if (batch.rows === 1)
    throw new UsageError(
      `One row of the file, with the column names, is over the ${maxBytes} bytes of a message. Shorten the names.`,
    )
  const half = batch.rows >> 1
  const halves = [sliceBatch(batch, columns.length, 0, half), sliceBatch(batch, columns.length, half, batch.rows)]
  return halves.flatMap((part) => encodeBatch(columns, part, maxBytes))
}

function sliceBatch(
  { values, times, rowNumbers, faults }: TableBatch,
  width: number,
  start: number,
  end: number,
): TableBatch {
  return {
    rows: end - start,
    values: values.subarray(start * width, end * width),
    times: times && times.subarray(start, end),
    rowNumbers: typeof rowNumbers === 'number' ? rowNumbers + start : rowNumbers.subarray(start, end),
    faults: faults
      .filter(({ index }) => index >= start && index < end)
      .map((fault) => ({ ...fault, index: fault.index - start })),
  }
}

/** Deals records out to a topic's partitions in turn, with a few writes under way while the next records are made. */
export class RoundRobinWriter {
  private written = 0
  private waiting: { partition: number; key: Buffer | null; value: Buffer }[] = []
  private waitingBytes = 0
  private readonly inFlight: Promise<void>[] = []

  constructor(
    private readonly log: Log,
    private readonly topic: string,
    private readonly partitions: number,
  ) {}

  get maxValueBytes(): number {
    return this.log.maxValueBytes()
  }

  /** It takes the value over. Records with the same key go to one partition. */
  async write(value: Buffer, key: Buffer | null = null): Promise<void> {
    const turn = key === null ? this.written++ : key.reduce((hash, byte) => (31 * hash + byte) >>> 0, 0)
    this.waiting.push({ partition: turn % this.partitions, key, value })
    this.waitingBytes += value.length
    if (2 * this.waitingBytes < BYTES_PER_APPEND) return
    this.send()
    if (this.inFlight.length > APPENDS_IN_FLIGHT) await this.inFlight.shift()
  }

  async flush(): Promise<void> {
    this.send()
    await Promise.all(this.inFlight.splice(0))
  }

  private send(): void {
    if (this.waiting.length === 0) return
    const records = this.waiting.map((record) => ({ ...record, topic: this.topic }))
    const append = this.log.append(records).then(() => records.forEach(({ value }) => release(value)))
    // A failure is reported when its turn comes to be awaited.
    append.catch(() => {})
    this.inFlight.push(append)
    this.waiting = []
    this.waitingBytes = 0
  }
}
