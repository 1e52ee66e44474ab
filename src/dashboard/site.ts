// What each address answers, and the commands that serve them.
import { once } from 'node:events'
import { type Command, type CommandContext, onRun } from '../cli/command'
import type { Session } from '../jobs/session'
import { startMetrics } from './metrics'
import { renderPage } from './page'
import { writeReport } from './report'
import { type RunView, viewOf } from './run-view'
import { type Reply, serve } from './server'
import { SharedRead } from './shared-read'
import { DEVICES_LISTED, type Question } from './view'

/** A probe is given a second by Kubernetes. The page shows what has been read by then, and soon asks again. */
const WAIT_MS = { probe: 500, page: 250 }

const json = async (answer: unknown): Promise<Reply> => [200, JSON.stringify(await answer), 'application/json']

/** It serves from before there is a run, so that a slow start passes a liveness probe. */
export class Site {
  private routes: Partial<Record<string, (question: Question) => Promise<Reply>>> | null = null

  /** Until the view's signal aborts. */
  show(view: RunView, isReady: () => boolean, session?: Session): void {
    const { log, run, signal } = view.source
    const ping = new SharedRead(() => log.offsetOf(run.at({ channel: 'results', partition: 0 }), 'end'))
    this.routes = {
      '/readyz': async () => {
        await ping.refresh(WAIT_MS.probe)
        const reason = ping.problem ?? (isReady() ? null : 'Not all of its tasks are running.')
        return reason === null ? [200, 'ok'] : [503, reason]
      },
      '/metrics': startMetrics(view, session),
      '/api/state': (question) => json(view.state(question, WAIT_MS.page)),
      '/api/windows': (question) => json(view.windows(question)?.panel() ?? {}),
      '/api/window': (question) => json(view.details.window(view.windows(question), question)),
      '/api/span': (question) => json(view.details.span(question)),
      '/api/compare': (question) => json(view.details.compare(question)),
    }
    signal.addEventListener('abort', () => (this.routes = null))
  }

  readonly route = async ({ pathname, searchParams }: URL): Promise<Reply> => {
    if (pathname === '/healthz') return [200, 'ok']
    if (pathname === '/') return renderPage(null)
    if (this.routes === null) return [503, 'The job is starting or stopping.']
    const question: Question = Object.fromEntries(searchParams)
    if (Number(question.rows) > DEVICES_LISTED.most) question.rows = `${DEVICES_LISTED.most}`
    return this.routes[pathname]?.(question) ?? [404, 'There is nothing at this address.']
  }
}

/** Runs a command as --http, --follow and --report ask. */
export async function runMonitored(command: Command, context: CommandContext): Promise<number> {
  const [{ options, terminal, signal }, site] = [context, new Site()]
  // The port is taken before anything else is started, so that one in use wastes no run.
  const server = options.http !== undefined || options.follow ? await serve(options, site.route, terminal) : null
  const around: CommandContext['around'] = async (session, work) => {
    const ended = new AbortController()
    if (server) {
      site.show(viewOf(session, ended.signal), () => session.tasks.ready && !signal.aborted, session)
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
  const [{ options, terminal, signal }, site] = [context, new Site()]
  const server = await serve(options, site.route, terminal)
  const show = onRun(async (run, services) => {
    site.show(viewOf({ run, services, keepsHistory: true }, signal), () => true)
    terminal.info(`The dashboard of run ${run.manifest.run} of ${run.manifest.job} is at ${server.url}`)
    if (!signal.aborted) await once(signal, 'abort')
  })
  await show(context).finally(server.close)
}
