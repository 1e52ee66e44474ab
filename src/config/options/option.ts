import type { GenericSchema } from 'valibot'

export type CommandName =
  | 'run'
  | 'replay'
  | 'produce'
  | 'inspect'
  | 'plan'
  | 'status'
  | 'dashboard'
  | 'export'
  | 'query'
  | 'compare'
  | 'dead-letters'
  | 'incidents'
  | 'control'
  | 'describe'
  | 'reset'
  | 'up'
  | 'down'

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
  /** Its line in --help. */
  readonly help: string
  /** Its meaning in the manual, where that has more to say than `help`. */
  readonly manual?: string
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

export const RUNNING = ['run', 'replay'] as const
/** The commands that read the rows of a file. */
export const READING = [...RUNNING, 'inspect', 'produce'] as const
/** The commands that merge a run's summaries. */
export const ASKING = ['query', 'compare'] as const
/** The commands that take a span of a run's time. */
export const SPANNING = [...ASKING, 'export', 'incidents'] as const
/** The commands that look at a run that exists. */
export const VIEWING = ['status', 'dashboard', 'export', 'dead-letters', 'incidents', 'describe', ...ASKING] as const
export const CONNECTING = [...READING, ...VIEWING, 'control', 'reset'] as const
