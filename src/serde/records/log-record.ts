/** A record as a log holds it. Its buffers may be views of a whole fetch: copy what you keep. */
export interface LogRecord {
  readonly offset: number
  readonly timeMs: number
  readonly key: Buffer | null
  readonly value: Buffer | null
  /** Kafka's encoding of the record's headers, if it has any. `headerOf` reads one. */
  readonly headers?: Buffer
}
