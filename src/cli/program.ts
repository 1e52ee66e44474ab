import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { CommanderError, Help, Command as Parser } from 'commander'
import { flagOf } from '../config/options'
import { systemClock } from '../support/clock'
import { TsqrError, UsageError, messageOf } from '../support/errors'
import { forTerminal } from '../support/text'
import type { Command, Commands } from './command'
import { configure } from './configuration'
import { flagsOf } from './flags'
import { Terminal } from './terminal'

const PACKAGE = join(__dirname, '..', '..', 'package.json')
const EXIT = { done: 0, failure: 1, usage: 2, interrupted: 130 } as const

/** Runs the command that the arguments name, and resolves with the exit code. */
export async function runCli(commands: Commands, args: readonly string[]): Promise<number> {
  let exitCode: number = EXIT.done
  let stopsCleanly: boolean | undefined
  const stop = new AbortController()
  process.stdout.on('error', ({ code, message }: NodeJS.ErrnoException) => {
    if (code !== 'EPIPE' && code !== 'ECONNRESET')
      process.exit(report(new TsqrError(`Cannot write to stdout (${message}). Make room, or send it elsewhere.`)))
    // A reader such as `head` has seen enough.
    if (stopsCleanly) stop.abort()
    else process.exit(EXIT.done)
  })
  const parser = new Parser('tsqr')
    .usage('COMMAND, for exact QR and SVD of streaming telemetry on Kafka')
    .version((JSON.parse(readFileSync(PACKAGE, 'utf8')) as { version: string }).version)
    .helpCommand(false)
    .exitOverride()
    .configureOutput({ outputError: (text, write) => write(parserComplaint(text)) })
    .showHelpAfterError('Add --help to see the options.')
    .configureHelp({
      subcommandTerm: (command) => command.name(),
      // The list of commands needs the whole screen.
      visibleOptions: (command) => (command.parent ? new Help().visibleOptions(command) : []),
    })
    .addHelpText('after', 'Start with `tsqr run`, on simulated telemetry. Each command takes --help.')
  for (const [name, [command, takes]] of Object.entries(commands)) {
    // Declaring every command's flags would be a tenth of a short run.
    const declared = parser.command(name).description(command.summary)
    if (args.includes(name)) declare(declared, command, takes)
    declared.action(async () => {
      stopsCleanly = command.stopsCleanly
      exitCode = await execute(command, declared, stop)
    })
  }
  try {
    await parser.parseAsync(args, { from: 'user' })
    return exitCode
  } catch (error) {
    if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage
    return stop.signal.aborted && error === stop.signal.reason ? EXIT.done : report(error)
  }
}

/** An unknown flag's value is left out: the likeliest is a password, for which there is no flag. */
function parserComplaint(text: string): string {
  return plainLines(text.replace(/^error: /, 'tsqr: ').replace(/(unknown option '--[\w-]+)=.*'/s, "$1'"))
}

function plainLines(text: string): string {
  return text.split('\n').map(forTerminal).join('\n')
}

function declare(parser: Parser, { operands = {}, ownFlags = {}, examples }: Command, takes: readonly string[]): void {
  for (const [operand, help] of Object.entries(operands)) parser.argument(operand, help)
  for (const [flag, help] of Object.entries(ownFlags)) parser.option(flag, help)
  parser.option('--config <file>', 'options as YAML; TSQR_* variables and flags override it')
  for (const flag of flagsOf(takes)) parser.addOption(flag)
  const lines = examples.map((args) => `\n  tsqr ${parser.name()} ${args}`.trimEnd())
  parser.addHelpText('after', `\nExamples:${lines.join('')}`)
}

async function execute(command: Command, parsed: Parser, stop: AbortController): Promise<number> {
  const flags: Record<string, unknown> = parsed.opts()
  // A command's own flag may share its name with an option, as --rate of `plan` does.
  const own = Object.keys(command.ownFlags ?? {}).map((flag) => flag.split(' ')[0])
  const shared = Object.entries(flags).filter(([name]) => !own.includes(flagOf(name)))
  const options = await configure(Object.fromEntries(shared), process.env)
  const terminal = new Terminal(options.verbose ?? false)
  if (command.stopsCleanly) stopOnSignals(stop, terminal)
  const program = process.env.npm_package_name === 'kafka-tsqr' ? 'npm run tsqr --' : 'tsqr'
  const context = { options, own: flags, operands: parsed.args, terminal, signal: stop.signal, program }
  return (await command.run(context)) ?? EXIT.done
}

/** npm passes on a Ctrl-C that the terminal has already delivered, so an echo this quick is not a second one. */
const ECHO_MS = 500

function stopOnSignals(stop: AbortController, terminal: Terminal): void {
  let firstMs: number | undefined
  const onSignal = (): void => {
    if (firstMs !== undefined && systemClock.nowMs() - firstMs > ECHO_MS) process.exit(EXIT.interrupted)
    if (firstMs === undefined) terminal.info('Stopping. A second Ctrl-C ends it at once.')
    firstMs ??= systemClock.nowMs()
    stop.abort()
  }
  process.on('SIGINT', onSignal).on('SIGTERM', onSignal)
}

/** Only a fault of our own gets a stack trace. */
function report(error: unknown): number {
  const text =
    error instanceof TsqrError || !(error instanceof Error) ? messageOf(error) : `this is a bug. ${error.stack}`
  process.stderr.write(`tsqr: ${plainLines(text)}\n`)
  return error instanceof UsageError ? EXIT.usage : EXIT.failure
}
