// Answers that take some work, and so are made only when they are asked for.
import { range, sum } from '../analysis/dense'
import { count, diagnosisText } from '../cli/format'
import { compareRun } from '../history/compare'
import { type QueryResult, queryRun } from '../history/query'
import { spanOf } from '../history/question'
import { toRows } from '../kernels/matrix'
import { loadKernels } from '../kernels/variants'
import { type WindowResult, toWindowResult } from '../sinks/window-result'
import { systemClock } from '../support/clock'
import { UsageError, refuse } from '../support/errors'
import { dateTime, ifAny, number } from './format'
import { linesThrough } from './series'
import type { Source } from './tail'
import { type Panel, type Question, type Table, search } from './view'
import type { WindowHistory } from './window-history'

const COMPONENTS_SHOWN = 12
const COMPARISON_KEPT_MS = 60_000
const NOT_CENTRED =
  'This window is not centred, so its first component may only reflect the column means. For a PCA, run with --center or --standardize.'

export class Details {
  private compared?: { span: string; ranking: Promise<Panel & { table: Table }>; untilMs: number }
  // The work takes a thread from the job, so little is done at once. A long span holds up no window.
  private readonly forWindows = oneAtATime()
  private readonly forSpans = oneAtATime()

  constructor(private readonly source: Source) {}

  async window(windows: WindowHistory | undefined, { at }: Question): Promise<Panel> {
    const result = await windows?.whole(Number(at))
    if (!result) throw new UsageError('The run does not hold this window.')
    const { analysis, leftOut = 0 } = result
    // Without --svd or centring a result has no V, but R has the same right singular vectors as A.
    const v = analysis && (analysis.v ?? (await this.forWindows(() => loadKernels().kernels.svd(analysis.r))).v)
    const window = toWindowResult(result, this.source.run.manifest, 'kafka')
    const lost = leftOut > 0 ? [`Left out, for want of some columns: ${count(leftOut, 'late row')}.`] : []
    return loadingsPanel({ ...window, v: v ? toRows(v) : [], warnings: [...lost, ...window.warnings] })
  }

  /** The standardized rows of a span: one device's, or all devices' pooled. */
  span({ key, from, to }: Question): Promise<Panel> {
    // A device's name may hold a *, and so match others too.
    const devices = key === undefined ? {} : { keys: [key], eachKey: true }
    const pooled = key === undefined && this.source.outline.by !== null ? ['The rows of all devices are pooled.'] : []
    return this.forSpans(async () => {
      for await (const result of queryRun(this.history, { ...spanOf({ from, to }), ...devices, standardize: true }))
        if (result.key === key) return loadingsPanel({ ...result, warnings: [...pooled, ...result.warnings] })
      throw new UsageError('No window of this device starts in the span.')
    })
  }

  /** The least like their peers first. Every device's page wants the same comparison, so the last is kept for a while. */
  async compare(question: Question): Promise<Panel> {
    const [span, nowMs] = [`${question.from}/${question.to}`, systemClock.nowMs()]
    if (this.compared?.span !== span || nowMs > this.compared.untilMs) {
      const ranking = this.forSpans(() => this.rank(question))
      const compared = (this.compared = { span, ranking, untilMs: nowMs + COMPARISON_KEPT_MS })
      ranking.catch(() => (compared.untilMs = -Infinity))
    }
    const { table, ...panel } = await this.compared.ranking
    return { ...panel, table: { ...table, ...search(table.rows, question) } }
  }

  private async rank({ from, to }: Question) {
    const notes: string[] = []
    const ranked = await compareRun({ ...this.history, onWarning: (note) => notes.push(note) }, spanOf({ from, to }))
    const rows = ranked.map(({ key, distance, description }, i) => {
      return { key, cells: [`${count(i + 1)} of ${count(ranked.length)}`, number(distance), description] }
    })
    const table = { head: ['Device', 'Rank', 'Distance', 'How it differs'], rows }
    return { hint: 'a device that is like the others has a distance of about 1', table, notes }
  }

  private get history() {
    refuse(!this.source.outline.hasHistory, 'This run keeps no summaries that can be added up.')
    return { ...this.source, kernels: loadKernels().kernels }
  }
}

function oneAtATime(): <T>(work: () => Promise<T>) => Promise<T> {
  let last: Promise<unknown> = Promise.resolve()
  return (work) => (last = last.then(work, work))
}

/** One matrix: its loadings, and its spectrum. */
function loadingsPanel(result: Omit<QueryResult, 'parts' | 'skipped'> & Partial<WindowResult>): Panel {
  const { window, columns, v = [], rank, condition, error, rows, late, rejected } = result
  const values = result.singularValues ?? []
  const shown = range(Math.min(COMPONENTS_SHOWN, v.at(0)?.length ?? 0))
  const squares = values.map((value) => (value / values[0] || 0) ** 2)
  const head = shown.map((k) => `v${k + 1}\n${((100 * squares[k]) / (sum(squares) || 1)).toFixed(1)}%`)
  const loadings = v.map((row, j) => ({ key: columns[j], cells: shown.map((k) => `${Number(row[k].toFixed(2))}`) }))
  const notes = [
    error !== undefined && `Failed: ${error}`,
    diagnosisText(result),
    ...result.warnings,
    shown.length > 0 && !result.mean && NOT_CENTRED,
    shown.length > (rank ?? 0) && 'Components beyond the rank are directions in which the data does not vary.',
    shown.length < values.length && `The map shows the first ${shown.length} of ${values.length} components.`,
  ]
  const lines = [linesThrough(values)('σ', (value) => value)]
  return {
    hint: window.start === null ? 'all rows' : `${dateTime(window.start)} to ${dateTime(window.end)} UTC`,
    loadings: { head: ['component\nshare of Σσ²', ...head], rows: loadings },
    facts: {
      Rows: count(rows),
      Late: ifAny(late),
      Rejected: ifAny(rejected),
      Rank: `${rank ?? '–'}`,
      // A window that has a rank but no condition number is singular.
      Condition: condition === null && rank !== null ? '∞' : number(condition),
    },
    plots: { axis: 'index', xs: values.map((_, i) => i + 1), charts: [{ title: 'Spectrum', scale: 'log', lines }] },
    notes: notes.filter((note): note is string => Boolean(note)),
  }
}
