import { numberInText } from './cells'
import type { Condition, RowLayout } from './decoder'
import type { LogRecord } from '../../serde/records/log-record'
import { envelopeReader, KEY_FIELD } from './envelope'

export function conditionsOf(where: RowLayout['where'] | undefined): readonly Condition[] {
  return where ?? []
}

/** One `--where FIELD=VALUE`, with VALUE in each form that a field may hold it. */
export class WhereTest {
  readonly field: string
  readonly text: string
  readonly bytes: Buffer
  readonly integer: bigint | null
  /** What the present record's field has shown. Null if the record has no such field. */
  holds: boolean | null = null
  private readonly number: number
  private readonly isKeyText: boolean
  private readonly readEnvelope: ReturnType<typeof envelopeReader>

  constructor({ field, value }: Condition) {
    this.field = field
    this.text = value
    this.bytes = Buffer.from(value)
    this.integer = /^[-+]?\d+$/.test(value) ? BigInt(value) : null
    this.number = numberInText(value)
    this.isKeyText = field === KEY_FIELD && !value.startsWith('0x')
    this.readEnvelope = envelopeReader(field)
  }

  isNumber(value: number): boolean {
    return value === this.number
  }

  isFloat(value: number): boolean {
    return value === Math.fround(this.number)
  }

  /** Whether the record's key or header has the value. Null if the field is neither, or the record lacks it. */
  holdsOutside(record: LogRecord): boolean | null {
    // Most keys are plain text, and comparing their bytes saves decoding each.
    const { key } = record
    if (this.isKeyText && key !== null && key[0] !== 0)
      return key.length === this.bytes.length && key.equals(this.bytes)
    const text = this.readEnvelope?.(record)
    return text === undefined ? null : text === this.text
  }
}

export function whereTests(where: RowLayout['where']): WhereTest[] {
  return conditionsOf(where).map((condition) => new WhereTest(condition))
}

/** For a record whose value cannot be read: whether its key or a header shows that it is not wanted anyway. */
export function isRuledOut(tests: readonly WhereTest[], record: LogRecord): boolean {
  return tests.some((test) => test.holdsOutside(record) === false)
}
