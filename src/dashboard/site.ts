import type { Registry } from 'prom-client'
import { runStatus } from '../jobs/admin/status'
import type { Session } from '../jobs/session'
import type { Run } from '../runs/run'
import { systemClock } from '../support/clock'
import { runMetrics } from './metrics'
import { renderPage } from './page'
import { RunView } from './run-view'
import { type Reply, text } from './server'
import { SharedRead } from './shared-read'
import { DEVICES_LISTED, type Question } from './view'

/** Well inside Prometheus's default scrape timeout, so that an outage of the brokers costs only the lag. */
const SCRAPE_WAIT_MS = 3000
/** Inside the second that Kubernetes gives a probe. */
const PROBE_WAIT_MS = 500
/** The page shows what has been read by then, and soon asks again. */
const PAGE_WAIT_MS = 250

/** What each address answers. It serves from before there is a run, so that a slow start passes a liveness probe. */
export class Site {
  private shown: { metrics: Registry; view: RunView; whyUnready: () => Promise<string | null> } | null = null

  /** It reads the run until the signal aborts. */
  show(
    run: Run,
    { services, keepsHistory }: Pick<Session, 'services' | 'keepsHistory'>,
    ready: () => boolean,
    signal: AbortSignal,
  ): Registry {
    const status = new SharedRead(() => runStatus(services.log, run), systemClock)
    const view = new RunView(run, services, { whole: false, ended: false, keepsHistory, signal })
    const metrics = runMetrics(run, {
      status: async () => ((await status.refresh(SCRAPE_WAIT_MS)) ? status.value : null),
      health: () => view.health(SCRAPE_WAIT_MS),
    })
    const ping = new SharedRead(
      () => services.log.offsetOf(run.at({ channel: 'results', partition: 0 }), 'end'),
      systemClock,
    )
    const whyUnready = async (): Promise<string | null> => {
      await ping.refresh(PROBE_WAIT_MS)
      return ping.problem ?? (ready() ? null : 'Not all of its tasks are running.')
    }
    this.shown = { metrics, whyUnready, view }
    signal.addEventListener('abort', () => (this.shown = null))
    return metrics
  }

  readonly route = async ({ pathname, searchParams }: URL): Promise<Reply> => {
    if (pathname === '/healthz') return text(200, 'ok')
    if (pathname === '/') {
      const { html, policy } = await renderPage(null)
      return { status: 200, type: 'text/html; charset=utf-8', body: html, policy }
    }
    if (this.shown === null) return text(503, 'The job is starting or stopping.')
    const { metrics, view, whyUnready } = this.shown
    const question: Question = Object.fromEntries(searchParams)
    if (Number(question.rows) > DEVICES_LISTED.most) question.rows = `${DEVICES_LISTED.most}`
    switch (pathname) {
      case '/readyz': {
        const reason = await whyUnready()
        return reason === null ? text(200, 'ok') : text(503, reason)
      }
      case '/metrics':
        return { status: 200, type: metrics.contentType, body: await metrics.metrics() }
      case '/api/state':
        return json(await view.state(question, PAGE_WAIT_MS))
      case '/api/windows':
        return json(view.windows(question))
      case '/api/window':
        return json(await view.window(question))
      case '/api/span':
        return json(await view.span(question))
      case '/api/compare':
        return json(await view.compare(question))
      default:
        return text(404, 'There is nothing at this address.')
    }
  }
}

function json(value: unknown): Reply {
  return { status: 200, type: 'application/json', body: JSON.stringify(value) }
}
