import { release } from '../../kernels/buffer-pool'
import { withRoom } from '../../serde/binary/doubles'
import { SLOT, fillTemplate } from './template'

const [QUOTE, BACKSLASH, COMMA, COLON, NUMBER] = Buffer.from(`"\\,:${SLOT}`)
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, NEWLINE] = Buffer.from('[]{}\n')
const [TRUE, FALSE, NULL] = ['true', 'false', 'null'].map((word) => Buffer.from(word))

/**
 * Makes the lines that `JSON.stringify` would of plain data. It makes no string, and prints all their numbers at once.
 * Each `put` writes at a place in the template, and returns where it ended. Past the end, it only counts.
 */
export class JsonLines {
  private template = Buffer.allocUnsafe(1024)
  private length = 0
  private numbers: Float64Array = new Float64Array(128)
  private count = 0

  /** About the bytes that the lines so far will take. */
  get size(): number {
    return this.length + 16 * this.count
  }

  add(object: object): void {
    const { template, numbers, count } = this
    let end = this.put(object, this.length)
    template[end++] = NEWLINE
    if (end <= template.length && this.count <= numbers.length) return void (this.length = end)
    this.template = Buffer.concat([template], 2 * end)
    this.numbers = withRoom(numbers, this.count)
    this.count = count
    this.add(object)
  }

  /** The lines since the last time. */
  take(): Buffer {
    const pooled = fillTemplate(this.template.subarray(0, this.length), this.numbers.subarray(0, this.count))
    const bytes = Buffer.from(pooled)
    release(pooled)
    this.length = this.count = 0
    return bytes
  }

  private put(value: unknown, at: number): number {
    if (typeof value === 'string') return this.putString(value, at)
    if (Number.isFinite(value)) return this.putNumber(value as number, at)
    if (Array.isArray(value))
      return typeof value.at(0) === 'number' ? this.putNumbers(value, at) : this.putList(value, at)
    if (typeof value === 'object' && value !== null) return this.putObject(value as Record<string, unknown>, at)
    return this.putBytes(value === true ? TRUE : value === false ? FALSE : NULL, at)
  }

  private putList(values: readonly unknown[], at: number): number {
    this.template[at++] = OPEN_LIST
    for (let i = 0; i < values.length; i++) {
      if (i > 0) this.template[at++] = COMMA
      at = this.put(values[i], at)
    }
    this.template[at] = CLOSE_LIST
    return at + 1
  }

  /** A loop that had met other lists too would have the engine box every number of these. */
  private putNumbers(values: readonly unknown[], at: number): number {
    for (let i = 0; i < values.length; i++) {
      const value = values[i]
      this.template[at++] = i === 0 ? OPEN_LIST : COMMA
      at = Number.isFinite(value) ? this.putNumber(value as number, at) : this.put(value, at)
    }
    this.template[at] = CLOSE_LIST
    return at + 1
  }

  private putObject(object: Record<string, unknown>, start: number): number {
    const { template } = this
    let at = start
    template[at++] = OPEN_OBJECT
    for (const key in object) {
      const value = object[key]
      if (value === undefined) continue
      if (at > start + 1) template[at++] = COMMA
      at = this.putString(key, at)
      template[at] = COLON
      at = this.put(value, at + 1)
    }
    template[at] = CLOSE_OBJECT
    return at + 1
  }

  private putNumber(value: number, at: number): number {
    // Adding 0 turns −0 into 0, as JSON does.
    this.numbers[this.count++] = value + 0
    this.template[at] = NUMBER
    return at + 1
  }

  private putString(text: string, start: number): number {
    const { template } = this
    let at = start
    template[at++] = QUOTE
    for (let i = 0; i < text.length; i++) {
      const code = (template[at++] = text.charCodeAt(i))
      if (code < 0x20 || code > 0x7e || code === QUOTE || code === BACKSLASH)
        return this.putBytes(Buffer.from(JSON.stringify(text)), start)
    }
    template[at] = QUOTE
    return at + 1
  }

  private putBytes(bytes: Buffer, at: number): number {
    for (let i = 0; i < bytes.length; i++) this.template[at++] = bytes[i]
    return at
  }
}
