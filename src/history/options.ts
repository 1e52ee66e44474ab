// From options as users give them to a question.
import * as v from 'valibot'
import { type Options, flagOf } from '../config/options'
import { duration, onOff, text, texts } from '../config/options/checks'
import { instant } from '../config/resolve'
import { checkTimezone } from '../input/fields/zones'
import { UsageError, refuse } from '../support/errors'
import type { Span } from '../support/span'
import { excerpt } from '../support/text'
import type { CompareQuestion } from './compare'
import type { Query } from './query'

/** The options that only these commands have. `key` repeats here, and takes patterns. */
type OwnOptions = Readonly<Partial<Record<'key' | 'eachKey' | 'per' | 'withFrom' | 'withTo', unknown>>>

const PER = v.union([v.picklist(['day', 'week', 'month']), duration(1)])

export function spanOf(
  { from, to, timezone }: Pick<Options, 'from' | 'to' | 'timezone'>,
  prefix = '--',
): Record<keyof Span, number | undefined> {
  if (timezone !== undefined) checkTimezone(timezone)
  refuse(from === 'latest', `${prefix}from needs a time here, such as 2026-03-01.`)
  const [start, end] = [instant(`${prefix}from`, from, timezone), instant(`${prefix}to`, to, timezone)]
  refuse((start ?? -Infinity) >= (end ?? Infinity), `${prefix}to must come after ${prefix}from.`)
  return { from: start ?? undefined, to: end ?? undefined }
}

export function questionOf(options: Options, own: OwnOptions): Query & CompareQuestion {
  function parse<T>(name: keyof OwnOptions, check: v.GenericSchema<unknown, T>, what: string): T | undefined {
    const parsed = v.safeParse(v.optional(check), own[name])
    if (parsed.success) return parsed.output
    throw new UsageError(`${flagOf(name)} must be ${what}, not ${excerpt(String(own[name]))}.`)
  }
  const [from, to] = [parse('withFrom', text, 'a time'), parse('withTo', text, 'a time')]
  return {
    ...options,
    ...spanOf(options),
    past: (from ?? to) === undefined ? undefined : spanOf({ from, to, timezone: options.timezone }, '--with-'),
    keys: parse('key', texts, "a device's name or a pattern"),
    eachKey: parse('eachKey', onOff, 'true or false'),
    per: parse('per', PER, 'day, week, month or a length such as 6h'),
  }
}
