import type { RowLayout } from '../fields/decoder'
import type { LogRecord } from '../../serde/records/log-record'
import type { Encoding, Framing } from '../fields/input-format'
import type { SchemaSource } from '../fields/schema-source'
import { formatNamed } from '../formats'
import { ownFrameOf } from '../formats/own/encoding'

type BodyReader<Result> = (record: LogRecord, value: Buffer, position: number) => Result | string

/** Tells a record's framing, and passes its body to a reader that was compiled for its encoding. */
export class RecordReader<Result> {
  private readonly framing: Framing
  private readonly readers = new WeakMap<Encoding, BodyReader<Result>>()
  private last: { encoding: Encoding; read: BodyReader<Result> } | null = null

  constructor(
    layout: RowLayout,
    schemas: SchemaSource | null,
    private readonly compile: (encoding: Encoding) => BodyReader<Result>,
  ) {
    this.framing = formatNamed(layout.format).open(layout, schemas)
  }

  async prepare(records: readonly LogRecord[]): Promise<void> {
    await this.framing.prepare?.(records)
  }

  /** A string says why the record cannot be read. Records of ours are read in a run of any format. */
  read(record: LogRecord, value: Buffer): Result | string {
    const own = ownFrameOf(value)
    const frame = own ?? this.framing.frame(record, value)
    const result = typeof frame === 'string' ? frame : this.readerOf(frame.encoding)(record, value, frame.position)
    if (typeof result === 'string' && own === null) this.framing.refuseLater?.(value)
    return result
  }

  private readerOf(encoding: Encoding): BodyReader<Result> {
    if (this.last?.encoding !== encoding) {
      this.last = { encoding, read: this.readers.get(encoding) ?? this.compile(encoding) }
      this.readers.set(encoding, this.last.read)
    }
    return this.last.read
  }
}
