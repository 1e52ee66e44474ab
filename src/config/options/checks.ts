// The checks that options share. Each message reads on from the option's name: "--window must be …".
import * as v from 'valibot'
import { parseDuration } from '../../support/duration'
import { UsageError } from '../../support/errors'
import { excerpt } from '../../support/text'

export type Check<Given, Parsed> = v.GenericSchema<Given, Parsed>
type Text = string | number

const SOME_TEXT = 'must be some text'
const A_LIST = 'must be a list such as a,b'
const anyText = v.pipe(v.union([v.string(), v.pipe(v.number(), v.finite())]), v.transform(String), v.nonEmpty())

/** The value as the check parses it. A refusal begins with `label`, and quotes the value unless it is confidential. */
export function checked<T>(label: string, check: Check<unknown, T>, value: unknown, confidential = false): T {
  const parsed = v.safeParse(check, value)
  if (parsed.success) return parsed.output
  const single: unknown = Array.isArray(value) && value.length === 1 ? value[0] : value
  const given = typeof single === 'string' ? single : JSON.stringify(single ?? null)
  const shown = confidential || value === undefined ? '' : `, not ${excerpt(given)}`
  throw new UsageError(`${label} ${parsed.issues[0].message}${shown}.`)
}

export const text: Check<Text, string> = v.message(anyText, SOME_TEXT)

const switchText = v.pipe(v.union([v.boolean(), v.string()]), v.parseBoolean())
export const onOff: Check<boolean | string, boolean> = v.message(switchText, 'must be true or false')

export function oneOf<const T extends readonly string[]>(values: T): Check<T[number], T[number]> {
  return v.picklist(values, `must be one of ${values.join(', ')}`)
}

export function number(error: string, valid: (value: number) => boolean): Check<Text, number> {
  const given = v.union([v.number(), v.pipe(v.string(), v.regex(/\S/))])
  return v.message(v.pipe(given, v.transform(Number), v.finite(), v.check(valid)), error)
}

export function whole(least: number, most: number): Check<Text, number> {
  const error = `must be a whole number from ${least} to ${most}`
  return number(error, (n) => Number.isInteger(n) && n >= least && n <= most)
}

/** Gives milliseconds. */
export function duration(leastMs: number): Check<string | 0, number> {
  const error = `must be a length of time${leastMs > 0 ? ' above zero' : ''} with its unit, such as 500ms, 10s, 5m, 1h or 1d`
  const given = v.pipe(v.union([v.string(), v.literal(0)]), v.transform(String))
  return v.message(v.pipe(given, v.transform(parseDuration), v.minValue(leastMs)), error)
}

export function kafkaName(longest: number): Check<Text, string> {
  const error = `must be up to ${longest} letters, digits, dots, hyphens or underscores`
  return v.pipe(text, v.regex(new RegExp(`^[\\w.-]{1,${longest}}$`), error))
}

/** One value or several, each kept as it was written. */
export const texts: Check<Text | Text[], string[]> = v.pipe(
  v.union([v.array(text), text], SOME_TEXT),
  v.transform((given) => [given].flat()),
)

/** A list, or text that is split at its commas. */
export const commaList: Check<Text | Text[], string[]> = v.message(
  v.pipe(
    v.union([v.array(anyText), anyText]),
    v.transform((list) => (typeof list === 'string' ? list.split(',').map((name) => name.trim()) : list)),
    v.check((list) => list.length > 0 && !list.includes('')),
  ),
  A_LIST,
)

/** Its entries keep their commas, since only the input can tell whether one is a whole name or several. */
export const columnList: Check<Text | Text[], string[]> = v.message(v.pipe(texts, v.nonEmpty()), A_LIST)

/** NAME=VALUE pairs, whose values are printable ASCII. */
export function pairs(name: RegExp, example: string): Check<Text | Text[], Record<string, string>> {
  const split = (given: string[]): string[][] =>
    given.flatMap((list) => list.split(',')).map((pair) => /^\s*(.*?)=([ -~]+)$/.exec(pair)?.slice(1) ?? [])
  const parsed = v.pipe(
    texts,
    v.transform(split),
    v.check((found) => found.every((pair) => pair.length === 2 && name.test(pair[0]))),
    v.transform((found) => Object.fromEntries(found.map(([key, value]) => [key, value]))),
  )
  return v.message(parsed, `must be NAME=VALUE, such as ${example}`)
}

const httpUrl = v.pipe(v.string(), v.url(), v.regex(/^https?:\/\//i))
export const httpUrls = v.message(v.pipe(texts, v.array(httpUrl)), 'must be a URL that begins with http:// or https://')
