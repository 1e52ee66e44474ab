// From options as users give them to a question.
import * as v from 'valibot'
import type { Options } from '../config/options'
import { duration, onOff, text, texts } from '../config/options/checks'
import { instant } from '../config/resolve'
import { checkTimezone } from '../input/fields/zones'
import { UsageError, refuse } from '../support/errors'
import type { Span } from '../support/span'
import { excerpt } from '../support/text'
import type { CompareQuestion } from './compare'
import type { Query } from './query'

/** The options that only these commands have. `key` repeats here, and takes patterns. */
export interface OwnOptions {
  readonly key?: unknown
  readonly eachKey?: unknown
  readonly per?: unknown
  readonly withFrom?: unknown
  readonly withTo?: unknown
}

const PER = v.union([v.picklist(['day', 'week', 'month']), duration(1)])

export function spanOf({ from, to, timezone }: Pick<Options, 'from' | 'to' | 'timezone'>, prefix = '--'): Span {
  if (timezone !== undefined) checkTimezone(timezone)
  refuse(from === 'latest', `${prefix}from needs a time here, such as 2026-03-01.`)
  const span = {
    from: instant(`${prefix}from`, from, timezone) ?? undefined,
    to: instant(`${prefix}to`, to, timezone) ?? undefined,
  }
  refuse((span.from ?? -Infinity) >= (span.to ?? Infinity), `${prefix}to must come after ${prefix}from.`)
  return span
}

export function questionOf(options: Options, own: OwnOptions): Query & CompareQuestion {
  const { columns, exclude, center, standardize, svd, regress, intercept, timezone } = options
  function parse<T>(flag: string, given: unknown, check: v.GenericSchema<unknown, T>, what: string): T | undefined {
    const parsed = v.safeParse(v.optional(check), given)
    if (parsed.success) return parsed.output
    throw new UsageError(`${flag} must be ${what}, not ${excerpt(String(given))}.`)
  }
  const [from, to] = [
    parse('--with-from', own.withFrom, text, 'a time'),
    parse('--with-to', own.withTo, text, 'a time'),
  ]
  return {
    ...{ columns, exclude, center, standardize, svd, regress, intercept, timezone },
    ...spanOf(options),
    past: (from ?? to) === undefined ? undefined : spanOf({ from, to, timezone }, '--with-'),
    keys: parse('--key', own.key, texts, "a device's name or a pattern"),
    eachKey: parse('--each-key', own.eachKey, onOff, 'true or false'),
    per: parse('--per', own.per, PER, 'day, week, month or a length such as 6h'),
  }
}
