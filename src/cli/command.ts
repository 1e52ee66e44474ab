import type { OptionName, Options } from '../config/options'
import { withServices } from '../drivers/services'
import type { JobHooks } from '../jobs/run-job'
import type { Connected } from '../jobs/sources/job-spec'
import { findRun } from '../runs/catalogue'
import type { Run } from '../runs/run'
import { UsageError } from '../support/errors'
import type { Terminal } from './terminal'

export interface CommandContext {
  readonly options: Options
  /** The values of the command's `ownFlags`, by their names in camel case. */
  readonly own: Readonly<Record<string, unknown>>
  readonly operands: readonly string[]
  readonly terminal: Terminal
  /** Aborts at the first Ctrl-C or SIGTERM, for a command that `stopsCleanly`. */
  readonly signal: AbortSignal
  /** How the user starts a command, for hints: `tsqr`, or the npm script. */
  readonly program: string
  /** Wraps a job's work in whatever shows it over HTTP or in a report. */
  readonly around?: JobHooks['around']
}

export interface Command {
  readonly summary: string
  /** The words that may follow its name, with their help. */
  readonly operands?: Readonly<Record<string, string>>
  /** Flags that are no part of a job's configuration, with their help. */
  readonly ownFlags?: Readonly<Record<string, string>>
  /** The arguments of each. */
  readonly examples: readonly string[]
  /** Whether it watches the signal. Any other command just ends at Ctrl-C. */
  readonly stopsCleanly?: boolean
  /** Resolves with the exit code, or with nothing for 0. */
  run(context: CommandContext): Promise<number> | Promise<void>
}

/** By name, each with the options that it has flags for. */
export type Commands = Readonly<Record<string, [command: Command, takes: readonly OptionName[]]>>

export function jobOf({ job, topic }: Options): string {
  const name = job ?? topic
  if (name === undefined) throw new UsageError('Name the job with --job NAME.')
  return name
}

export type ConnectedContext = CommandContext & Connected

export function connected<T>(context: CommandContext, work: (context: ConnectedContext) => Promise<T>): Promise<T> {
  const { options, terminal: logger } = context
  return withServices(options, logger, (services) => work({ ...context, ...services, logger }))
}

/** Has a command work on the run that --job and --run name. */
export function onRun<T>(work: (run: Run, context: ConnectedContext) => Promise<T>) {
  return async (context: CommandContext): Promise<T> => {
    const job = jobOf(context.options)
    return connected(context, async (all) => work(await findRun(all.log, job, all.options.run), all))
  }
}
