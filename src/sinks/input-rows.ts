import type { Services } from '../drivers/services'
import { allocateDoubles } from '../kernels/buffer-pool'
import type { Matrix } from '../kernels/matrix'
import { type Fetched, type LogReader, OffsetGoneError } from '../log/log'
import type { Run } from '../runs/run'
import type { RowSource } from '../serde/records/pipeline'
import { type DecodedRows, type RowDecoder, createRowDecoder } from '../input/rows'
import { type LogRecord } from '../serde/records/log-record'

const FETCH = { maxBytes: 2 << 20, maxWaitMs: 1000 }

/** Reads the rows of A that rows of Q name, from one partition of the input. */
export class InputRows {
  private readonly decoder: RowDecoder
  private batch = new Map<number, LogRecord>()
  private releaseBatch: Fetched['release']
  private last: { offset: number; decoded: DecodedRows } | null = null

  constructor(
    private readonly services: { readonly log: LogReader } & Pick<Services, 'registry'>,
    private readonly run: Run,
    private readonly partition: number,
  ) {
    this.decoder = createRowDecoder(run.settings.layout, services.registry?.forTopic(run.topic('rows')) ?? null)
  }

  /** Null if retention or compaction has removed one of them. */
  async of(rows: number, sources: readonly Pick<RowSource, 'offset' | 'index' | 'count'>[]): Promise<Matrix | null> {
    const columns = this.run.settings.layout.columns.length
    const result = { rows, columns, data: allocateDoubles(rows * columns) }
    let row = 0
    for (const { offset, index, count } of sources) {
      if (this.last?.offset !== offset) {
        const record = this.batch.get(offset) ?? (await this.fetch(offset))
        if (record === undefined) return null
        this.last = { offset, decoded: this.decoder.decode(record) }
      }
      result.data.set(this.last.decoded.values.subarray(index * columns, (index + count) * columns), row * columns)
      row += count
    }
    return result
  }

  private async fetch(offset: number): Promise<LogRecord | undefined> {
    const at = this.run.at({ channel: 'rows', partition: this.partition })
    try {
      const { records, release } = await this.services.log.fetch(at, offset, FETCH)
      this.last = null
      this.releaseBatch?.()
      this.releaseBatch = release
      await this.decoder.prepare(records)
      this.batch = new Map(records.map((record) => [record.offset, record]))
      return this.batch.get(offset)
    } catch (error) {
      if (error instanceof OffsetGoneError) return undefined
      throw error
    }
  }
}
