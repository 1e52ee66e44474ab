// Every option, as flags, variables, the YAML file and the library all give it.
import * as v from 'valibot'
import { UsageError } from '../../support/errors'
import { nearestName } from '../../support/nearest-name'
import { excerpt } from '../../support/text'
import { GROUPS } from './groups'
import type { Option, OptionTable } from './option'

export { GROUPS }

type Intersection<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never
type Table = Intersection<(typeof GROUPS)[keyof typeof GROUPS]>
type NamesWhere<Trait> = { [Name in OptionName]: Table[Name] extends Trait ? Name : never }[OptionName]
type Secret = NamesWhere<{ scope: 'secret' }>
type Given<Names extends OptionName> = { -readonly [Name in Names]?: v.InferInput<Table[Name]['check']> }

export type OptionName = keyof Table
export type Options = { -readonly [Name in OptionName]?: v.InferOutput<Table[Name]['check']> }
/** The options of `tsqr run`, in camel case. */
export type JobOptions = Given<Exclude<OptionName, NamesWhere<{ scope: 'display' }>>>
export type ConnectionOptions = Given<NamesWhere<{ scope: 'connection' | 'secret' }>>

export type NotifyFormat = NonNullable<Options['notifyFormat']>

/** The files that options name are stored by their content, so that other machines need no copy. */
export type ResultOptions = Pick<Options, NamesWhere<{ scope: 'result' | 'fleet-result' }>> & {
  schemaText?: string
  protoText?: string
  protoImports?: string[]
}

export const OPTIONS = Object.fromEntries(
  Object.values<OptionTable>(GROUPS).flatMap((group) => Object.entries(group)),
) as Readonly<Record<OptionName, Option>>
export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[]

/** Each has a twin, NAME-file, that names a file to read it from. */
export const SECRETS = OPTION_NAMES.filter((name) => OPTIONS[name].scope === 'secret') as Secret[]

export function optionsIn(...groups: (keyof typeof GROUPS)[]): OptionName[] {
  return groups.flatMap((group) => Object.keys(GROUPS[group]) as OptionName[])
}

function isOption(name: string): name is OptionName {
  return Object.hasOwn(OPTIONS, name)
}

export function flagOf(name: string): string {
  return `--${name.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`)}`
}

export function variableOf(name: string): string {
  return `TSQR_${flagOf(name).slice(2).replaceAll('-', '_').toUpperCase()}`
}

export function defaultOf<Name extends NamesWhere<{ default: unknown }>>(name: Name): NonNullable<Options[Name]> {
  return v.parse(OPTIONS[name].check, OPTIONS[name].default) as NonNullable<Options[Name]>
}

export function resultOptionsIn(options: Options): ResultOptions {
  return Object.fromEntries(
    Object.entries(options).filter(([name]) => isOption(name) && OPTIONS[name].scope.endsWith('result')),
  )
}

/** `label` spells an option's name as the user wrote it. Options that are undefined count as not given. */
export function parseOptions(given: object, label: (name: string) => string = (name) => name): Options {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined)
  return Object.fromEntries(entries.map(([name, value]) => [name, parseOption(name, value, label)]))
}

function parseOption(name: string, value: unknown, label: (name: string) => string): unknown {
  if (!isOption(name)) {
    const near = nearestName(name, OPTION_NAMES)
    const hint = near === null ? 'See tsqr run --help.' : `Did you mean ${label(near)}?`
    throw new UsageError(`${excerpt(label(name))} is no option. ${hint}`)
  }
  const { check, scope, confidential } = OPTIONS[name]
  const parsed = v.safeParse(check, value)
  if (parsed.success) return parsed.output
  const single: unknown = Array.isArray(value) && value.length === 1 ? value[0] : value
  const quoted = excerpt(typeof single === 'string' ? single : JSON.stringify(single))
  const shown = scope === 'secret' || confidential ? '' : `, not ${quoted}`
  throw new UsageError(`${label(name)} ${parsed.issues[0].message}${shown}.`)
}
