import { release } from '../../kernels/buffer-pool'
import type { Log, OutgoingRecord } from '../../log/log'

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
    readonly header?: Buffer,
  ) {}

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
