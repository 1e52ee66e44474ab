/** A record as a log holds it. Its buffers may be views of a whole fetch: copy what you keep. */
export interface LogRecord {
  readonly offset: number
  readonly timeMs: number
  readonly key: Buffer | null
  readonly value: Buffer | null
  /** Kafka's encoding of the record's headers, if it has any. `headerOf` reads one. */
  readonly headers?: Buffer
}

/** Records by their places. A small one costs more to make than to read, so its value can be found where it lies. */
export interface RecordTable {
  readonly length: number
  at(place: number): LogRecord
  offsetOf(place: number): number
  memoryOf(place: number): ArrayBufferLike
  /** Within that memory. A null value ends no later than it starts. */
  valueStart(place: number): number
  valueEnd(place: number): number
}

const NO_BYTES = Buffer.alloc(0)

/** Our own topics hold no tombstones; one that turns up there fails to decode, like any foreign record. */
export function valueOf(record: LogRecord): Buffer {
  return record.value ?? NO_BYTES
}

export function tableOf(records: readonly LogRecord[]): RecordTable {
  return {
    length: records.length,
    at: (place) => records[place],
    offsetOf: (place) => records[place].offset,
    memoryOf: (place) => valueOf(records[place]).buffer,
    valueStart: (place) => valueOf(records[place]).byteOffset,
    valueEnd: (place) => valueOf(records[place]).byteOffset + valueOf(records[place]).length,
  }
}

export function recordsIn(table: RecordTable, most = Infinity): LogRecord[] {
  const records: LogRecord[] = []
  for (let place = 0; place < table.length && place < most; place++) records.push(table.at(place))
  return records
}
