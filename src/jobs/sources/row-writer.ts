import { type Options, defaultOf } from '../../config/options'
import type { Services } from '../../drivers/services'
import { PACKED_ROWS, confluentHeader, encodePackedRows } from '../../input/rows'
import { release } from '../../kernels/buffer-pool'
import { rowRange } from '../../kernels/matrix'
import type { Log, OutgoingRecord } from '../../log/log'
import { refuse } from '../../support/errors'
import { rowsPerRecord } from './file-rows'

const APPENDS_IN_FLIGHT = 3
const BYTES_PER_APPEND = 512 << 10

/** Deals records out to a topic's partitions in turn, with a few writes under way while the next records are made. */
export class RowWriter {
  private written = 0
  private readonly waiting: OutgoingRecord[] = []
  private waitingBytes = 0
  private readonly inFlight: Promise<void>[] = []

  constructor(
    private readonly log: Log,
    private readonly topic: string,
    private readonly partitions: number,
    /** Confluent framing for packed rows, where there is a registry. */
    private readonly header?: Buffer,
  ) {}

  /** For a user's topic, which it makes if there is none. One that exists is left as it is. */
  static async open({ log, registry }: Services, topic: string, options: Options): Promise<RowWriter> {
    const partitions = (await log.partitionCount(topic)) ?? options.partitions ?? defaultOf('partitions')
    await log.ensureTopics([{ name: topic, partitions, retentionMs: options.retention ?? defaultOf('retention') }])
    const id = (await registry?.register(`${topic}-value`, PACKED_ROWS.schemaText)) ?? null
    return new RowWriter(log, topic, partitions, id === null ? undefined : confluentHeader(id))
  }

  get maxValueBytes(): number {
    return this.log.maxValueBytes()
  }

  /** It takes the value over. Records with the same key go to one partition. */
  async write(value: Buffer, key: Buffer | null = null): Promise<void> {
    const turn = key === null ? this.written++ : key.reduce((hash, byte) => (31 * hash + byte) >>> 0, 0)
    this.waiting.push({ topic: this.topic, partition: turn % this.partitions, key, value })
    this.waitingBytes += value.length
    if (this.waitingBytes < BYTES_PER_APPEND) return
    this.send()
    if (this.inFlight.length > APPENDS_IN_FLIGHT) await this.inFlight.shift()
  }

  /** In the packed schema, in as many records as the topic's message limit needs. */
  async writeRows(all: Parameters<typeof encodePackedRows>[0], from = 0, to = all.matrix.rows): Promise<void> {
    const { columns, matrix, times } = all
    // The rest of each message is for the names of the columns.
    const most = rowsPerRecord(matrix.columns, times !== null, (10 * this.maxValueBytes) / 11)
    for (let start = from; start < to; start += most) {
      const end = Math.min(to, start + most)
      const rows = { columns, matrix: rowRange(matrix, start, end), times: times && times.subarray(start, end) }
      const value = encodePackedRows(rows, this.header)
      const complaint = `The column names take too much of a message of ${this.maxValueBytes} bytes.`
      refuse(value.length > this.maxValueBytes, `${complaint} Shorten them, or choose fewer columns.`)
      await this.write(value)
    }
  }

  async flush(): Promise<void> {
    this.send()
    await Promise.all(this.inFlight.splice(0))
  }

  private send(): void {
    if (this.waiting.length === 0) return
    const records = this.waiting.splice(0)
    const append = this.log.append(records).then(() => records.forEach(({ value }) => release(value)))
    // A failure is reported when its turn comes to be awaited.
    append.catch(() => {})
    this.inFlight.push(append)
    this.waitingBytes = 0
  }
}
