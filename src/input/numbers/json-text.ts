import { release } from '../../kernels/buffer-pool'
import { SLOT, fillTemplate } from './template'

const [QUOTE, BACKSLASH, COMMA, COLON, NUMBER] = Buffer.from(`"\\,:${SLOT}`)
const [OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT, NEWLINE] = Buffer.from('[]{}\n')

/** Makes the lines that `JSON.stringify` would of plain data. It makes no string, and prints all their numbers at once. */
export class JsonLines {
  private template = Buffer.allocUnsafe(1024)
  private length = 0
  private numbers = new Float64Array(128)
  private count = 0

  /** About the bytes that the lines so far will take. */
  get size(): number {
    return this.length + 16 * this.count
  }

  add(object: object): void {
    this.addValue(object)
    this.addByte(NEWLINE)
  }

  /** The lines since the last time. */
  take(): Buffer {
    const pooled = fillTemplate(this.template.subarray(0, this.length), this.numbers.subarray(0, this.count))
    const bytes = Buffer.from(pooled)
    release(pooled)
    this.length = this.count = 0
    return bytes
  }

  private addValue(value: unknown): void {
    if (Number.isFinite(value)) this.addNumber(value as number)
    else if (typeof value === 'string') this.addString(value)
    else if (Array.isArray(value)) this.addList(value)
    else if (typeof value === 'object' && value !== null) this.addObject(value as Record<string, unknown>)
    else this.addAscii(value === true ? 'true' : value === false ? 'false' : 'null')
  }

  private addList(values: readonly unknown[]): void {
    this.addByte(OPEN_LIST)
    for (let i = 0; i < values.length; i++) {
      if (i > 0) this.addByte(COMMA)
      // A number that went through `addValue` would be boxed.
      const value = values[i]
      if (typeof value === 'number' && Number.isFinite(value)) this.addNumber(value)
      else this.addValue(value)
    }
    this.addByte(CLOSE_LIST)
  }

  private addObject(object: Record<string, unknown>): void {
    this.addByte(OPEN_OBJECT)
    const start = this.length
    for (const key in object) {
      if (object[key] === undefined) continue
      if (this.length > start) this.addByte(COMMA)
      this.addString(key)
      this.addByte(COLON)
      this.addValue(object[key])
    }
    this.addByte(CLOSE_OBJECT)
  }

  private addNumber(value: number): void {
    if (this.count === this.numbers.length) {
      const full = this.numbers
      this.numbers = new Float64Array(2 * full.length)
      this.numbers.set(full)
    }
    // Adding 0 turns −0 into 0, as JSON does.
    this.numbers[this.count++] = value + 0
    this.addByte(NUMBER)
  }

  private addString(text: string): void {
    // An escape takes six bytes.
    const template = this.withRoom(6 * text.length + 2)
    let end = this.length
    template[end++] = QUOTE
    for (let i = 0; i < text.length; i++) {
      const code = (template[end++] = text.charCodeAt(i))
      if (code < 0x20 || code > 0x7e || code === QUOTE || code === BACKSLASH)
        return void (this.length += template.write(JSON.stringify(text), this.length))
    }
    template[end++] = QUOTE
    this.length = end
  }

  private addAscii(text: string): void {
    for (let i = 0; i < text.length; i++) this.addByte(text.charCodeAt(i))
  }

  private addByte(byte: number): void {
    this.withRoom(1)[this.length++] = byte
  }

  private withRoom(bytes: number): Buffer {
    if (this.length + bytes > this.template.length)
      this.template = Buffer.concat([this.template], 2 * (this.length + bytes))
    return this.template
  }
}
