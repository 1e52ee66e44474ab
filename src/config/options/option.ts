import type { GenericSchema } from 'valibot'
import { columnList, duration, onOff, text } from './checks'

export type CommandName = (typeof CONNECTING)[number] | 'plan' | 'up' | 'down'

/**
 * - `result`: decides what a run publishes. It is stored with the run, and a resume may not change it.
 * - `fleet-result`: as `result` for a fleet, and as `process` for any other run.
 * - `process`: concerns this process alone.
 * - `connection`: how to reach the services. The library's readers take these too.
 * - `secret`: as `connection`, but from a variable or the library only, never from a flag or the YAML file.
 * - `display`: shapes what a command shows. The library has no use for it.
 */
export type Scope = 'result' | 'fleet-result' | 'process' | 'connection' | 'secret' | 'display'

/** All there is to know about an option. Its flag, YAML key, variable and row in the manual come from this. */
export interface Option {
  readonly check: GenericSchema
  readonly scope: Scope
  /** The commands that have its flag. */
  readonly commands: readonly CommandName[]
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
  /** The only kind of input that it goes with. */
  readonly onlyFor?: 'topic' | 'file' | 'simulator'
}

export type OptionTable = Readonly<Record<string, Option>>

type Shared = Pick<Option, 'scope' | 'commands' | 'onlyFor'>

/** Options that have what is `shared`, unless they say otherwise. */
export function group<
  const Traits extends Shared,
  const Table extends Record<string, Omit<Option, keyof Shared> & Partial<Shared>>,
>(shared: Traits, table: Table): { [Name in keyof Table]: Omit<Traits, keyof Table[Name]> & Table[Name] } {
  const entries = Object.entries(table).map(([name, option]) => [name, { ...shared, ...option }])
  return Object.fromEntries(entries) as ReturnType<typeof group<Traits, Table>>
}

export const SWITCH = { check: onOff } as const
export const FILE = { check: text, value: 'file' } as const
export const NAME = { check: text, value: 'name' } as const
export const LENGTH = { check: duration(1), value: 'length' } as const
export const COLUMN_LIST = { check: columnList, value: 'a,b', repeats: true } as const

export const RUNNING = ['run', 'replay'] as const
/** The commands that read the rows of a file. */
export const READING = [...RUNNING, 'inspect', 'produce'] as const
/** The commands that work out a run's settings from a topic's records. */
export const SAMPLING = [...RUNNING, 'inspect', 'describe'] as const
/** The commands that work out a run's stages or its size. */
export const SHAPING = [...RUNNING, 'plan', 'describe'] as const
/** The commands that merge a run's summaries. */
export const ASKING = ['query', 'compare'] as const
/** The commands that take a span of a run's time. */
export const SPANNING = [...ASKING, 'export', 'incidents'] as const
/** The commands that look at a run that exists. */
export const VIEWING = ['status', 'dashboard', 'export', 'dead-letters', 'incidents', 'describe', ...ASKING] as const
export const CONNECTING = [...READING, ...VIEWING, 'control', 'reset'] as const
