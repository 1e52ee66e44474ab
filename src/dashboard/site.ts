import type { Run } from '../runs/run'
import { Metrics } from './metrics'
import { renderPage } from './page'
import { type Host, RunView } from './run-view'
import { type Reply, text } from './server'
import { SharedRead } from './shared-read'
import { DEVICES_LISTED, type Question } from './view'

/** Inside the second that Kubernetes gives a probe. */
const PROBE_WAIT_MS = 500
/** The page shows what has been read by then, and soon asks again. */
const PAGE_WAIT_MS = 250

type Routes = Partial<Record<string, (question: Question) => Promise<Reply>>>

/** What each address answers. It serves from before there is a run, so that a slow start passes a liveness probe. */
export class Site {
  private routes: Routes | null = null

  /** It reads the run until the signal aborts. */
  show(run: Run, session: Host, ready: () => boolean, signal: AbortSignal): Metrics {
    const view = new RunView(run, session, { whole: false, ended: false, signal })
    const metrics = new Metrics(run, view)
    const { log } = session.services
    const ping = new SharedRead(() => log.offsetOf(run.at({ channel: 'results', partition: 0 }), 'end'))
    this.routes = {
      '/readyz': async () => {
        await ping.refresh(PROBE_WAIT_MS)
        const reason = ping.problem ?? (ready() ? null : 'Not all of its tasks are running.')
        return reason === null ? text(200, 'ok') : text(503, reason)
      },
      '/metrics': async () => ({ status: 200, type: metrics.registry.contentType, body: await metrics.scrape() }),
      '/api/state': (question) => json(view.state(question, PAGE_WAIT_MS)),
      '/api/windows': (question) => json(view.windows(question)?.panel() ?? {}),
      '/api/window': (question) => json(view.window(question)),
      '/api/span': (question) => json(view.span(question)),
      '/api/compare': (question) => json(view.compare(question)),
    }
    signal.addEventListener('abort', () => (this.routes = null))
    return metrics
  }

  readonly route = async ({ pathname, searchParams }: URL): Promise<Reply> => {
    if (pathname === '/healthz') return text(200, 'ok')
    if (pathname === '/') return { status: 200, type: 'text/html; charset=utf-8', ...(await renderPage(null)) }
    if (this.routes === null) return text(503, 'The job is starting or stopping.')
    const question: Question = Object.fromEntries(searchParams)
    if (Number(question.rows) > DEVICES_LISTED.most) question.rows = `${DEVICES_LISTED.most}`
    return this.routes[pathname]?.(question) ?? text(404, 'There is nothing at this address.')
  }
}

async function json(answer: unknown): Promise<Reply> {
  return { status: 200, type: 'application/json', body: JSON.stringify(await answer) }
}
