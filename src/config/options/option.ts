import type { GenericSchema } from 'valibot'

/**
 * - `result`: decides what a run publishes. It is stored with the run, and a resume may not change it.
 * - `fleet-result`: as `result` for a fleet, and as `process` for any other run.
 * - `process`: concerns this process alone.
 * - `connection`: how to reach the services. The library's readers take these too.
 * - `secret`: as `connection`, but from a variable or the library only, never from a flag or the YAML file.
 * - `display`: shapes what a command shows. The library has no use for it.
 */
type Scope = 'result' | 'fleet-result' | 'process' | 'connection' | 'secret' | 'display'

/** All there is to know about an option. Its flag, YAML key, variable and row in the manual come from this. */
export interface Option {
  readonly check: GenericSchema
  readonly scope: Scope
  /** The placeholder of the flag's value. A switch has none. */
  readonly value?: string
  /** Its line in --help, and its meaning in the manual. */
  readonly help: string
  /** As a user would write it; `defaultOf` gives it parsed. A switch that is on by default is shown as --no-NAME. */
  readonly default?: string | number | true
  /** In place of `default`, for one that depends on the input or on other options. */
  readonly defaultText?: string
  /** Whether the values of a repeated flag add up. Otherwise the last one counts. */
  readonly repeats?: true
  /** Whether its value may hold a secret, so that no message quotes it. */
  readonly confidential?: true
}

export type OptionTable = Readonly<Record<string, Option>>

type Traits = Partial<Omit<Option, 'check' | 'help'>>
type Maker<Check> = <const Own extends Traits = object>(help: string, traits?: Own) => Made<Check, Own>
type Made<Check, Own> = NoInfer<Own> & { check: Check; help: string }

export function option<Check extends GenericSchema, const Own extends Traits = object>(
  check: Check,
  value: string | undefined,
  help: string,
  traits?: Own,
): Made<Check, Own> {
  return { check, value, help, ...(traits as Own) }
}

/** For options that have their check and more in common. */
export function kind<Check extends GenericSchema>(check: Check, value?: string, common?: Traits): Maker<Check> {
  return (help, traits) => ({ ...common, ...option(check, value, help, traits) })
}

/** Options that have this scope, unless they name another. */
export function group<const Usual extends Scope, const Table extends Record<string, object>>(
  scope: Usual,
  table: Table,
): { [Name in keyof Table]: Omit<{ scope: Usual }, keyof Table[Name]> & Table[Name] } {
  const entries = Object.entries(table).map(([name, option]) => [name, { scope, ...option }])
  return Object.fromEntries(entries) as ReturnType<typeof group<Usual, Table>>
}
