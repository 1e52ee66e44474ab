/** A record as a log holds it. Its buffers may be views of a whole fetch: copy what you keep. */
export interface LogRecord {
  readonly offset: number
  readonly timeMs: number
  readonly key: Buffer | null
  readonly value: Buffer | null
  /** Kafka's encoding of the record's headers, if it has any. `headerOf` reads one. */
  readonly headers?: Buffer
}

/** The constructor behind `subarray`. Calling it directly halves the cost of a small record. */
const View = (Buffer as unknown as Record<symbol, new (memory: ArrayBufferLike, at: number, length: number) => Buffer>)[
  Symbol.species
]

/** Makes its buffers only when they are asked for, since for a small record they cost more than reading it does. */
export class LazyRecord implements LogRecord {
  /** Places are in `batch.memory`, and a length below 0 stands for null. The headers follow the value. */
  constructor(
    readonly batch: { readonly memory: ArrayBufferLike; readonly baseMs: number },
    readonly offset: number,
    private readonly afterBaseMs: number,
    private readonly keyAt: number,
    private readonly keyLength: number,
    readonly valueAt: number,
    readonly valueLength: number,
    private readonly headerBytes: number,
  ) {}

  get timeMs(): number {
    return this.batch.baseMs + this.afterBaseMs
  }

  get key(): Buffer | null {
    return this.keyLength < 0 ? null : new View(this.batch.memory, this.keyAt, this.keyLength)
  }

  get value(): Buffer | null {
    return this.valueLength < 0 ? null : new View(this.batch.memory, this.valueAt, this.valueLength)
  }

  /** A record without headers has only their count, one zero byte. */
  get headers(): Buffer | undefined {
    const at = this.valueAt + Math.max(0, this.valueLength)
    return this.headerBytes > 1 ? new View(this.batch.memory, at, this.headerBytes) : undefined
  }

  /** The same as plain data. */
  whole(): LogRecord {
    const { offset, timeMs, key, value, headers } = this
    return headers ? { offset, timeMs, key, value, headers } : { offset, timeMs, key, value }
  }
}
