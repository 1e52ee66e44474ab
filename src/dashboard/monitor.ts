import { once } from 'node:events'
import { type CommandContext, withRun } from '../cli/command'
import type { Monitor } from '../cli/commands/run'
import { systemClock } from '../support/clock'
import { addSessionMetrics } from './metrics'
import { writeReport } from './report'
import { serve } from './server'
import { Site } from './site'

/** Runs a command with a monitor that does what --http, --follow and --report ask. */
export function withMonitor(context: CommandContext, command: (monitor: Monitor) => Promise<number>): Promise<number> {
  const { options, terminal, signal } = context
  const reporting: Monitor = async (session, _, work) => {
    const summary = await work()
    if (options.report && options.out !== undefined)
      terminal.info(`The report is in ${await writeReport(options.out, session)}`)
    return summary
  }
  if (options.http === undefined && !options.follow) return command(reporting)
  return withSite(context, (site, url) =>
    command(async (session, _, work) => {
      const { spec, tasks } = session
      const ended = new AbortController()
      const metrics = site.show(spec.run, session, () => tasks.ready && !signal.aborted, ended.signal)
      addSessionMetrics(metrics, session, systemClock, terminal)
      terminal.info(`The dashboard is at ${url}`)
      return reporting(session, context, () => work().finally(() => ended.abort()))
    }),
  )
}

/** Serves a run that other processes work on, or have finished, until stopped. */
export function serveRun(context: CommandContext): Promise<void> {
  const { terminal, signal } = context
  return withSite(context, (site, url) =>
    withRun(context, async (run, services) => {
      site.show(run, { services, keepsHistory: true }, () => true, signal)
      terminal.info(`The dashboard of run ${run.manifest.run} of ${run.manifest.job} is at ${url}`)
      if (!signal.aborted) await once(signal, 'abort')
    }),
  )
}

/** The port is taken before anything else is started, so that one in use wastes no run. */
async function withSite<T>(
  { options, terminal }: CommandContext,
  work: (site: Site, url: string) => Promise<T>,
): Promise<T> {
  const site = new Site()
  const server = await serve({ port: options.http, host: options.httpHost }, site.route, terminal)
  try {
    return await work(site, server.url)
  } finally {
    await server.close()
  }
}
