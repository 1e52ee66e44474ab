import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { range } from '../analysis/dense'
import type { Session } from '../jobs/session'
import { TsqrError, messageOf } from '../support/errors'
import { renderPage } from './page'
import { type RunView, viewOf } from './run-view'
import { type Answers, type Question, type State, savedName } from './view'

/** Windows times columns: about 2 MB of loadings. */
const LOADING_ROWS = 24_000
const MAX_DETAILS = 500
/** Windows times columns cubed: a few seconds of SVDs. */
const SVD_WORK = 5e8
const WAIT_MS = 1000
/** A fleet's table is whole, but only the worst devices have a page: up to so many, while the file is under this size. */
const DEVICE_PAGES = { most: 500, bytes: 20e6 }

/** Resolves with the path. */
export async function writeReport(folder: string, session: Session): Promise<string> {
  const path = join(folder, 'report.html')
  try {
    const [, page] = await renderPage(await gather(session))
    await writeFile(path, page)
    return path
  } catch (error) {
    throw new TsqrError(`--report: the run's results are written, but ${path} is not. ${messageOf(error)}`)
  }
}

async function gather(session: Session): Promise<Record<string, unknown>> {
  const view = viewOf(session, new AbortController().signal, { whole: session.spec.stops !== null })
  const report: Record<string, unknown> = {}
  let bytes = 0
  const save = (what: keyof Answers, question: Question, answer: object): void => {
    bytes += JSON.stringify((report[savedName(what, question)] = answer)).length
  }
  const first = await loaded(view, { rows: 'Infinity' })
  const keys = first.panels.devices?.table?.rows.slice(0, DEVICE_PAGES.most).map(({ key }) => key) ?? []
  view.follow(keys)
  // Devices that have no columns in common cannot be compared, and the report then does without.
  const ranking = keys.length > 1 && (await view.details.compare({ rows: 'Infinity' }).catch(() => null))
  if (ranking) save('compare', {}, ranking)
  for (const key of [undefined, ...keys]) {
    save('state', { key }, key === undefined ? first : await loaded(view, { key }))
    const windows = view.windows({ key })
    save('windows', { key }, windows?.panel() ?? {})
    for (const { at } of affordable(windows?.series.points ?? [], Math.max(1, keys.length)))
      save('window', { key, at: `${at}` }, await view.details.window(windows, { at: `${at}` }))
    if (bytes > DEVICE_PAGES.bytes) break
  }
  return report
}

async function loaded(view: RunView, question: Question): Promise<State> {
  for (;;) {
    const state = await view.state(question, WAIT_MS)
    if (state.problem !== null) throw new TsqrError(state.problem.text)
    if (!state.loading) return state
  }
}

/** All the windows, or an even spread that includes the first and the last. The pages share the cost. */
function affordable<Point extends { columns: number }>(points: Point[], pages: number): Point[] {
  const columns = Math.max(1, ...points.map((point) => point.columns))
  const count = Math.max(2, Math.floor(Math.min(MAX_DETAILS, LOADING_ROWS / columns, SVD_WORK / columns ** 3) / pages))
  if (points.length <= count) return points
  return range(count).map((i) => points[Math.round((i * (points.length - 1)) / (count - 1))])
}
