import { once } from 'node:events'
import { type Command, type CommandContext, onRun } from '../cli/command'
import { writeReport } from './report'
import { serve } from './server'
import { Site } from './site'

/** Runs a command as --http, --follow and --report ask. */
export async function runMonitored(command: Command, context: CommandContext): Promise<number> {
  const { options, terminal, signal } = context
  // The port is taken before anything else is started, so that one in use wastes no run.
  const site = new Site()
  const server = options.http !== undefined || options.follow ? await serve(options, site.route, terminal) : null
  const around: CommandContext['around'] = async (session, work) => {
    const ended = new AbortController()
    if (server) {
      const isReady = (): boolean => session.tasks.ready && !signal.aborted
      site.show(session.spec.run, session, isReady, ended.signal).watch(session, terminal)
      terminal.info(`The dashboard is at ${server.url}`)
    }
    const summary = await work().finally(() => ended.abort())
    if (options.report && options.out !== undefined)
      terminal.info(`The report is in ${await writeReport(options.out, session)}`)
    return summary
  }
  return (await command.run({ ...context, around }).finally(() => server?.close())) ?? 0
}

/** Serves a run that other processes work on, or have finished, until stopped. */
export async function serveRun(context: CommandContext): Promise<void> {
  const { options, terminal, signal } = context
  const site = new Site()
  const server = await serve(options, site.route, terminal)
  const show = onRun(async (run, services) => {
    site.show(run, { services, keepsHistory: true }, () => true, signal)
    terminal.info(`The dashboard of run ${run.manifest.run} of ${run.manifest.job} is at ${server.url}`)
    if (!signal.aborted) await once(signal, 'abort')
  })
  await show(context).finally(server.close)
}
