// What the command line needs of the dashboard. The rest is loaded only by a command that shows something.
import type { Command } from '../cli/command'
import { refuse } from '../support/errors'

// eslint-disable-next-line @typescript-eslint/no-require-imports -- a plain run starts sooner without it
const load = (): typeof import('./site') => require('./site') as typeof import('./site')

/** The command, with --http, --follow and --report put into effect. */
export function monitored(command: Command): Command {
  return {
    ...command,
    run(context) {
      const { http, follow, report, out } = context.options
      refuse(report && out === undefined, '--report needs --out DIR, the folder for report.html.')
      return http !== undefined || follow || report ? load().runMonitored(command, context) : command.run(context)
    },
  }
}

export const dashboard: Command = {
  summary: 'show a running or finished job in the browser',
  examples: ['--job telemetry', '--job telemetry --run 2 --http 8080'],
  stopsCleanly: true,
  run: (context) => load().serveRun(context),
}
