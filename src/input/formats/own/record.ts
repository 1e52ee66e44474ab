import { POOLED_BYTES, allocateDoubles, isShared, release } from '../../../kernels/buffer-pool'
import { bytesOf } from '../../../serde/binary/doubles'
import { isSingleObject, SINGLE_OBJECT_HEADER_BYTES, unknownFormat } from '../../../serde/binary/record-format'
import { MAX_FIELDS } from '../../fields/limits'
import type { CellFault } from '../../fields/table'
import { AvroCursor, CorruptData, problemIn, problemOf } from '../../fields/cursor'
import { areDistinctNames, FILE_ROWS, MAX_DETAIL_LENGTH, PACKED_ROWS, ROW } from './encoders'

export const OWN_FORMATS = [ROW, PACKED_ROWS, FILE_ROWS]
type OwnFormat = (typeof OWN_FORMATS)[number]
/** Every version up to this is one byte. A larger number is taken for garbage. */
const LAST_VERSION = 63
const FAULT_REASONS = ['malformed', 'not-a-number', 'no-time'] as const

/** Memory for doubles, kept from one record to the next unless a block has taken a share in it. */
export class ReusedDoubles {
  private memory: Float64Array = new Float64Array(0)
  private view = this.memory

  /** Its contents are arbitrary. */
  ofLength(length: number): Float64Array {
    if (length > this.memory.length || (this.memory.byteLength >= POOLED_BYTES && isShared(this.memory))) {
      release(this.memory)
      this.view = this.memory = 8 * length < POOLED_BYTES ? new Float64Array(length) : allocateDoubles(length)
    }
    if (length !== this.view.length) this.view = this.memory.subarray(0, length)
    return this.view
  }

  /** No copy is made where alignment allows. */
  from(bytes: Buffer, start: number, length: number): Float64Array {
    const offset = bytes.byteOffset + start
    if (offset % 8 === 0) return new Float64Array(bytes.buffer, offset, length)
    const doubles = this.ofLength(length)
    bytes.copy(bytesOf(doubles), 0, start, start + 8 * length)
    return doubles
  }
}

/** The last Row, PackedRows or FileRows record that it has read, as an `Encoding`. It may share that record's memory. */
export class OwnRecord {
  readonly family = 'own'
  /** Null if the record names no columns. */
  names: readonly string[] | null = null
  /** The names, or else c1, c2, … The same array for as long as they stay the same. */
  columns: readonly string[] = []
  width = 0
  rows = 0
  values: Float64Array = new Float64Array(0)
  times: Float64Array | number | null = null
  rowNumbers: Float64Array | number = 0
  faults: CellFault[] = []
  private readonly cursor = new AvroCursor()
  /** The bytes of `names`. One zero byte is null. */
  private encodedNames = new DataView(new ArrayBuffer(1))
  private readonly memory = { values: new ReusedDoubles(), times: new ReusedDoubles(), numbers: new ReusedDoubles() }

  constructor(readonly format: OwnFormat) {}

  /** As a `BodyReader`. @throws TsqrError if the record is sound but of a later version. */
  read(bytes: Buffer, position: number): this | string {
    const { format } = this
    try {
      const version = this.readHead(bytes, position)
      if (format === ROW) this.readRow()
      else this.readPacked()
      if (format === FILE_ROWS) this.readFileFields()
      this.cursor.finish()
      if (this.names !== null && this.names.length !== this.width)
        return `it names ${this.names.length} columns, but a row has ${this.width} values`
      refuseIfLater(format, version)
      if (this.columns.length !== this.width) this.columns = Array.from({ length: this.width }, (_, at) => `c${at + 1}`)
      return this
    } catch (error) {
      return problemOf(error)
    }
  }

  /** Every version of our input formats starts with `version` and `columns`, which tells a later one from garbage. */
  readHead(bytes: Buffer, position: number): number {
    const { cursor } = this
    cursor.open(bytes, position)
    const version = cursor.long()
    if (version < 1 || version > LAST_VERSION) throw new CorruptData(`its version is ${version}`)
    const start = cursor.position
    if (!cursor.takeIfNext(this.encodedNames)) {
      this.names = cursor.choice(2) === 0 ? null : this.readNames()
      this.columns = this.names ?? []
      this.encodedNames = cursor.takenSince(start)
    }
    return version
  }

  private readNames(): string[] {
    const [{ cursor }, names] = [this, new Array<string>()]
    for (let count; (count = cursor.block(1)) > 0;) while (count-- > 0) checkWidth(names.push(cursor.string()))
    checkWidth(names.length)
    if (!areDistinctNames(names)) throw new CorruptData('a column name is empty or repeated')
    return names
  }

  private readRow(): void {
    const { cursor } = this
    this.times = cursor.choice(2) === 0 ? null : cursor.long()
    // The array may come in several blocks, so its length is found first.
    const start = cursor.position
    let width = 0
    for (let count; (count = cursor.block(8)) > 0; width += count) cursor.take(8 * count)
    this.width = checkWidth(width)
    this.rows = 1
    const values = (this.values = this.memory.values.ofLength(width))
    cursor.position = start
    const { view } = cursor
    for (let count, to = 0; (count = cursor.block(8)) > 0;) {
      for (let from = cursor.base + cursor.take(8 * count); count > 0; count--, from += 8)
        values[to++] = view.getFloat64(from, true)
    }
  }

  private readPacked(): void {
    const { cursor } = this
    this.width = checkWidth(cursor.long())
    const start = cursor.sized()
    const size = cursor.position - start
    this.rows = size / (8 * this.width)
    if (!Number.isInteger(this.rows)) throw new CorruptData(`${size} bytes are not whole rows of ${this.width} doubles`)
    this.values = this.memory.values.from(cursor.bytes, start, size / 8)
    this.times = cursor.choice(2) === 0 ? null : this.readOnePerRow(this.memory.times, 'times')
  }

  private readFileFields(): void {
    const { cursor } = this
    const numbers = cursor.choice(2) === 0 ? cursor.long() : this.readOnePerRow(this.memory.numbers, 'row numbers')
    if (!(typeof numbers === 'number' ? isRowNumber(numbers) : numbers.every(isRowNumber)))
      throw new CorruptData('a row number is not a whole number from 1')
    this.rowNumbers = numbers
    this.faults = []
    for (let count; (count = cursor.block(4)) > 0;) while (count-- > 0) this.faults.push(this.readFault())
  }

  private readFault(): CellFault {
    const { cursor } = this
    const index = cursor.long()
    const column = cursor.choice(2) === 0 ? null : cursor.long()
    if (index < 0 || index >= this.rows || (column !== null && (column < 0 || column >= this.width)))
      throw new CorruptData('a fault lies outside its rows')
    const name = cursor.string()
    const reason = FAULT_REASONS.find((known) => known === name) ?? 'malformed'
    return { index, column, reason, detail: cursor.string().slice(0, MAX_DETAIL_LENGTH) }
  }

  private readOnePerRow(memory: ReusedDoubles, what: string): Float64Array {
    const start = this.cursor.sized()
    if (this.cursor.position - start !== 8 * this.rows) throw new CorruptData(`its ${what} are not one for each row`)
    return memory.from(this.cursor.bytes, start, this.rows)
  }
}

/** It gives null unless a record's single-object header names a format of ours. */
export function ownFramer(): (value: Buffer) => { encoding: OwnRecord; position: number } | null {
  const frames = OWN_FORMATS.map((own) => ({ encoding: new OwnRecord(own), position: SINGLE_OBJECT_HEADER_BYTES }))
  return (value) => {
    if (isSingleObject(value)) for (const frame of frames) if (frame.encoding.format.matches(value)) return frame
    return null
  }
}

/** For a record whose schema is unknown. @throws TsqrError if it is of a later version. */
export function refuseLaterVersion(bytes: Buffer, position: number, format: OwnFormat): void {
  problemIn(() => refuseIfLater(format, new OwnRecord(format).readHead(bytes, position)))
}

/** The same, for a single object with an unknown fingerprint. Any other record passes. */
export function refuseLaterSingleObject(bytes: Buffer): void {
  if (isSingleObject(bytes)) refuseLaterVersion(bytes, SINGLE_OBJECT_HEADER_BYTES, ROW)
}

function refuseIfLater(format: OwnFormat, version: number): void {
  if (version > format.version) throw unknownFormat(Buffer.from([...format.header, 2 * version]), format.name)
}

function checkWidth(width: number): number {
  if (width < 1 || width > MAX_FIELDS) throw new CorruptData(`a row must have 1 to ${MAX_FIELDS} values, not ${width}`)
  return width
}

function isRowNumber(value: number): boolean {
  return Number.isSafeInteger(value) && value >= 1
}
