import { release } from '../../kernels/buffer-pool'
import { SLOT, fillTemplate } from './template'

/** Makes the lines that `JSON.stringify` would, faster for plain objects whose bulk is vectors and matrices. */
export class JsonLines {
  private template = ''
  private numbers = new Float64Array(1024)
  private count = 0
  /** The templates of vectors, by their length. */
  private readonly vectors: (string | undefined)[] = []

  /** About the bytes that the lines so far will take. */
  get size(): number {
    return this.template.length + 20 * this.count
  }

  add(object: object): void {
    let line = ''
    for (const key in object) {
      const value = object[key as keyof object] as unknown
      if (value !== undefined) line += `${line && ','}${quoted(key)}:${this.templateOf(value)}`
    }
    this.template += `{${line}}\n`
  }

  /** The lines since the last time. */
  take(): Buffer {
    const pooled = fillTemplate(this.template, this.numbers.subarray(0, this.count))
    const bytes = Buffer.from(pooled)
    release(pooled)
    ;[this.template, this.count] = ['', 0]
    return bytes
  }

  private templateOf(value: unknown): string {
    if (typeof value === 'string') return quoted(value)
    if (!Array.isArray(value)) return JSON.stringify(value)
    if (value.length === 0) return '[]'
    if (Array.isArray(value[0])) return `[${value.map((row) => this.templateOf(row)).join()}]`
    if (!this.keep(value)) return JSON.stringify(value)
    return (this.vectors[value.length] ??= `[${Array<string>(value.length).fill(SLOT).join()}]`)
  }

  /** False unless all are finite numbers. */
  private keep(values: readonly unknown[]): boolean {
    if (this.count + values.length > this.numbers.length) {
      const larger = new Float64Array(2 * (this.count + values.length))
      larger.set(this.numbers)
      this.numbers = larger
    }
    const { numbers, count } = this
    for (let i = 0; i < values.length; i++) {
      if (!Number.isFinite(values[i])) return false
      // Adding 0 turns −0 into 0, as JSON does.
      numbers[count + i] = (values[i] as number) + 0
    }
    this.count += values.length
    return true
  }
}

function quoted(text: string): string {
  return /^[\w .:/-]*$/.test(text) ? `"${text}"` : JSON.stringify(text)
}

export function jsonText(object: object): string {
  const lines = new JsonLines()
  lines.add(object)
  return lines.take().toString().trimEnd()
}
