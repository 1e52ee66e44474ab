// From options as users give them to a question.
import * as v from 'valibot'
import type { Options } from '../config/options'
import { duration, onOff, texts } from '../config/options/checks'
import { instant } from '../config/resolve'
import { checkTimezone } from '../input/fields/zones'
import { UsageError, refuse } from '../support/errors'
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

export function questionOf(options: Options, own: OwnOptions): Query & CompareQuestion {
  const { columns, exclude, center, standardize, svd, regress, intercept, timezone } = options
  if (timezone !== undefined) checkTimezone(timezone)
  function parse<T>(flag: string, given: unknown, check: v.GenericSchema<unknown, T>, what: string): T | undefined {
    const parsed = v.safeParse(v.optional(check), given)
    if (parsed.success) return parsed.output
    throw new UsageError(`${flag} must be ${what}, not ${excerpt(String(given))}.`)
  }
  const time = (flag: string, given: unknown): number | undefined =>
    instant(flag, parse(flag, given, texts, 'a time')?.join(), timezone) ?? undefined
  refuse(options.from === 'latest', '--from latest is for a job that is starting. Give a time, such as 2026-03-01.')
  return {
    ...{ columns, exclude, center, standardize, svd, regress, intercept, timezone },
    from: time('--from', options.from),
    to: time('--to', options.to),
    withFrom: time('--with-from', own.withFrom),
    withTo: time('--with-to', own.withTo),
    keys: parse('--key', own.key, texts, "a device's name or a pattern"),
    eachKey: parse('--each-key', own.eachKey, onOff, 'true or false'),
    per: parse('--per', own.per, PER, 'day, week, month or a length such as 6h'),
  }
}
