// InfluxDB's line protocol: measurement[,tag=value…] field=value[,field=value…] [time]
import { excerpt } from '../../../support/text'
import { numberInText } from '../../fields/cells'
import type { Fields } from '../../fields/datum'

// Nothing follows a repeat in these, so none of them backtracks.
const NAME = /(?:\\[,= ]|[^, \n]){1,1024}/y
const KEY = /(?:\\[,= ]|[^,= \n]){1,1024}/y
const BARE_VALUE = /[^, \r\n]{1,400}/y
const TIME = / +(-?\d{1,19})/y
const LINE_END = /[ \t\r]*(?:\n|$)/y
const BLANK = /\s*/y

/** Each line in the shape of Telegraf's JSON, or else as a string that says what is wrong with it. */
export function parseLines(text: string): (Fields | string)[] {
  const scanner = new LineScanner(text)
  const lines: (Fields | string)[] = []
  while (scanner.startLine()) {
    const start = scanner.at
    const metric = text[start] === '#' ? undefined : scanner.metric()
    if (!metric) scanner.skipLineFrom(start)
    if (metric !== undefined) lines.push(metric ?? `${excerpt(text.slice(start, scanner.at))} is not line protocol`)
  }
  return lines
}

class LineScanner {
  at = 0
  /** Once a string has run to the end of the text, so would every later one. */
  private hasClosingQuote = true

  constructor(private readonly text: string) {}

  startLine(): boolean {
    this.match(BLANK)
    return this.at < this.text.length
  }

  skipLineFrom(start: number): void {
    const end = this.text.indexOf('\n', start)
    this.at = end < 0 ? this.text.length : end
  }

  metric(): Fields | null {
    const name = this.name(NAME)
    const tags = this.take(',') ? this.pairs(() => this.name(NAME)) : []
    if (name === null || tags === null || !this.take(' ')) return null
    while (this.take(' '));
    const fields = this.pairs(() => this.fieldValue())
    const time = this.match(TIME)?.[1]
    if (fields === null || this.match(LINE_END) === null) return null
    const timestamp = time === undefined ? undefined : Number(time)
    return { name, tags: Object.fromEntries(tags), fields: Object.fromEntries(fields), timestamp }
  }

  private pairs<Value>(readValue: () => Value | null): [string, Value][] | null {
    const pairs: [string, Value][] = []
    do {
      const key = this.name(KEY)
      const value = this.take('=') ? readValue() : null
      if (key === null || value === null) return null
      pairs.push([key, value])
    } while (this.take(','))
    return pairs
  }

  /** A string's content is of no use to a matrix, so it comes as ''. */
  private fieldValue(): number | boolean | string | null {
    if (this.take('"')) return this.skipString() ? '' : null
    const text = this.match(BARE_VALUE)?.[0] ?? ''
    if (/^(t|true|f|false)$/i.test(text)) return /^t/i.test(text)
    const number = numberInText(/^(-?\d+i|\d+u)$/.test(text) ? text.slice(0, -1) : text)
    return Number.isNaN(number) ? null : number
  }

  private skipString(): boolean {
    const { text } = this
    for (; this.hasClosingQuote && this.at < text.length; this.at++) {
      if (text[this.at] === '\\') this.at++
      else if (this.take('"')) return true
    }
    return (this.hasClosingQuote = false)
  }

  private name(pattern: RegExp): string | null {
    return this.match(pattern)?.[0].replace(/\\([,= ])/g, '$1') ?? null
  }

  private take(character: string): boolean {
    if (this.text[this.at] !== character) return false
    this.at++
    return true
  }

  private match(pattern: RegExp): RegExpExecArray | null {
    pattern.lastIndex = this.at
    const match = pattern.exec(this.text)
    if (match) this.at = pattern.lastIndex
    return match
  }
}
