// Every option, as flags, variables, the YAML file and the library all give it.
import * as v from 'valibot'
import { UsageError } from '../../support/errors'
import { nearestName } from '../../support/nearest-name'
import { excerpt } from '../../support/text'
import { checked } from './checks'
import { GROUPS, type Option } from './groups'

export { GROUPS, type Option }

type Intersection<Union> = (Union extends unknown ? (each: Union) => void : never) extends (all: infer All) => void
  ? All
  : never
type Group = keyof typeof GROUPS
type Table = Intersection<(typeof GROUPS)[Group]>
type NamesIn<Some extends Group> = keyof Intersection<(typeof GROUPS)[Some]> & OptionName
type NamesWhere<Trait> = { [Name in OptionName]: Table[Name] extends Trait ? Name : never }[OptionName]
type Given<Names extends OptionName> = { -readonly [Name in Names]?: v.InferInput<Table[Name]['check']> }

export type OptionName = keyof Table
export type Options = { -readonly [Name in OptionName]?: v.InferOutput<Table[Name]['check']> }
/** The options of `tsqr run` in camel case, but for those that only shape what a command shows. */
export type JobOptions = Given<Exclude<OptionName, 'json' | 'key' | 'report' | 'http' | 'httpHost' | 'verbose'>>
export type ConnectionOptions = Given<Exclude<NamesIn<'Services' | 'Security'>, 'inProcess'>>
export type NotifyFormat = NonNullable<Options['notifyFormat']>

export const OPTIONS = Object.assign({}, ...Object.values(GROUPS)) as Readonly<Record<OptionName, Option>>
export const OPTION_NAMES = Object.keys(OPTIONS) as OptionName[]
/** Each has a twin, NAME-file, that names a file to read it from. */
export const SECRETS = OPTION_NAMES.filter((name) => OPTIONS[name].secret) as NamesWhere<{ secret: true }>[]

/** These decide what a run publishes, so they are stored with it, and a resume may not change them. */
const RESULT_OPTIONS = [
  ...optionsIn('Fleet', 'Time'),
  ...(['from', 'to', 'where', 'source', 'message', 'columns', 'exclude', 'missing', 'qPerRow'] as const),
  ...(['algo', 'refine', 'svd', 'rOnly', 'blockRows', 'fanIn', 'learn', 'adapt', 'sensitivity'] as const),
  ...(['center', 'standardize', 'regress', 'intercept', 'components', 'confidence'] as const),
  // These, and --idle, bind only a fleet.
  ...(['verify', 'partitions'] as const),
]

/** The files that options name are stored by their content, so that other machines need no copy. */
export type ResultOptions = Pick<Options, (typeof RESULT_OPTIONS)[number]> & {
  schemaText?: string
  protoText?: string
  protoImports?: string[]
}

export function optionsIn<Some extends Group>(...groups: Some[]): NamesIn<Some>[] {
  return groups.flatMap((group) => Object.keys(GROUPS[group]) as NamesIn<Some>[])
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
  return Object.fromEntries(Object.entries(options).filter(([name]) => RESULT_OPTIONS.some((one) => one === name)))
}

/** `label` spells an option's name as the user wrote it. Options that are undefined count as not given. */
export function parseOptions(given: object, label: (name: string) => string = (name) => name): Options {
  const entries = Object.entries(given).filter(([, value]) => value !== undefined)
  return Object.fromEntries(entries.map(([name, value]) => [name, parseOption(name, value, label)]))
}

function parseOption(name: string, value: unknown, label: (name: string) => string): unknown {
  const option = Object.hasOwn(OPTIONS, name) && OPTIONS[name as OptionName]
  if (option) return checked(label(name), option.check, value, option.confidential)
  const near = nearestName(name, OPTION_NAMES)
  const hint = near === null ? 'See tsqr run --help.' : `Did you mean ${label(near)}?`
  throw new UsageError(`${excerpt(label(name))} is no option. ${hint}`)
}
