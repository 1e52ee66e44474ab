import { analyze, emptyAnalysis } from '../../../analysis'
import { merge, summarize, summaryToKeep } from '../../../analysis/summary'
import { type Matrix, matrixToKeep, toArray } from '../../../kernels/matrix'
import type { WindowAnalysis } from '../../../serde/records/analysis'
import type { ClosedPane, FactorState, TreeState, WindowTally } from '../../../serde/records/fleet-state'
import type { Summary } from '../../../serde/records/pipeline'
import { analysisOptionsOf } from '../../methods'
import type { OutputRecord, StageContext } from '../../stage'
import { accumulate, mergeAll } from '../../stages/reduce/merging'
import type { SummaryWriter } from '../../summary-writer'
import type { Panes } from '../../time/panes'
import { growTree, narrowTree, rootFactors } from './block-tree'
import { contextFor, keepColumns, sameColumns } from './columns'
import type { Block } from './blocks'
import { deviceQRecords, qRowsOf } from './q-records'
import { type WindowEnd, resultRecord } from './results'
import { sumOfTallies } from './tally'

/** The rows that a result covers. */
interface Span {
  readonly start: number
  readonly context: StageContext
  readonly tally: WindowTally
  readonly summary: Summary | null
  /** As `accumulate` gives them. */
  readonly error?: string | null
  readonly newest?: Summary | null
}

interface Finished {
  readonly error: string | null
  readonly analysis: WindowAnalysis | null
  /** Turns a slice of the last stack's Q into the last factor. It gives none for a window that failed. */
  readonly factor: (slice: Matrix) => Promise<readonly Matrix[]>
}

const NO_FACTOR: Finished['factor'] = () => Promise.resolve([])

/** Direct TSQR of one device's windows. Each call must wait for the one before it. */
export class DeviceFactors {
  constructor(
    private readonly key: string,
    readonly state: FactorState,
    private readonly context: StageContext,
    private readonly panes: Panes,
    private readonly history: SummaryWriter | null,
  ) {}

  /** A block that is not its pane's only one. Its columns are among those of the ones before. */
  async addBlock(serial: number, window: number, block: Block): Promise<{ tree: TreeState; outputs: OutputRecord[] }> {
    const { trees } = this.state
    const { columns, matrix } = block
    const context = contextFor(columns, this.context)
    let tree = trees.find((each) => each.serial === serial)
    if (!tree) trees.push((tree = { serial, blocks: 0, nodes: [], columnSets: [columns], centred: null }))
    const { tall, summary } = await context.method.open(matrix)
    if (this.history && (tree.centred !== null || tree.blocks === 0)) {
      const earlier = tree.centred && { ...tree.centred, columns: tree.columnSets[tree.columnSets.length - 1] }
      const own = { ...(await this.centredOf(matrix, summary)), columns }
      const parts = (earlier ? [earlier, own] : [own]).map((part) => ({ ...part, start: 0, end: 0 }))
      tree.centred = summaryToKeep((await merge(parts, columns, context.kernels)).summary)
    }
    narrowTree(tree, context)
    return { tree, outputs: await growTree(tree, qRowsOf(this.key, window, block, tall, context), summary, context) }
  }

  /** The window's result, and then its Q or the factors that `assemble` needs for that. */
  async closeWindow(window: WindowEnd): Promise<OutputRecord[]> {
    const { state } = this
    if (window.pane === null) return (await this.finishWindow(window, null)).outputs
    const { start, serial, lastBlock, tally } = window.pane
    const { columns, matrix } = lastBlock
    const context = contextFor(columns, this.context)
    const last = serial !== null && matrix.rows > 0 ? await this.addBlock(serial, start, lastBlock) : null
    const tree = state.trees.find((each) => each.serial === serial)
    if (tree) state.trees = state.trees.filter((each) => each !== tree)
    const only = !tree && matrix.rows > 0 ? await context.method.open(matrix) : null
    const merged = await mergeAll(tree?.nodes.map((node) => node.summary) ?? (only ? [only.summary] : []), context)
    const summary = merged && (this.panes.overlapMs > 0 ? summaryToKeep(merged.summary) : merged.summary)
    state.panes.push({ start, columns, blocks: tree?.blocks ?? Number(only !== null), tally, summary })
    const { outputs, factor, failed } = await this.finishWindow(window, context)
    const centred = this.history && !failed && (only ? await this.centredOf(matrix, only.summary) : tree?.centred)
    if (centred) this.history.add(this.key, columns, start, this.panes.windowed ? window.end : 0, centred)
    if (context.settings.rOnly || merged === null) return outputs
    const factors = await Promise.all(merged.slices.map(factor))
    if (tree) return [...(last?.outputs ?? []), ...outputs, ...rootFactors(tree, factors, context)]
    if (only === null || failed) return outputs
    const { tall } = await context.method.apply(only.tall, factors[0], 0, 0)
    return [...outputs, ...deviceQRecords(qRowsOf(this.key, start, lastBlock, tall, context), context)]
  }

  private centredOf(block: Matrix, summary: Summary): Summary | Promise<Summary> {
    return summary.matrix.columns > block.columns ? summary : summarize(block, this.context.kernels, summary)
  }

  private async finishWindow(
    closing: WindowEnd,
    paneContext: StageContext | null,
  ): Promise<Pick<Finished, 'factor'> & { outputs: OutputRecord[]; failed: boolean }> {
    const { end, warnings } = closing
    const { settings } = this.context
    const { panes } = this
    const covered = this.state.panes
    this.state.panes = covered.filter(({ start }) => panes.closingTime(start) > end)
    const window = panes.windowed ? end - panes.lengthMs - panes.overlapMs : 0
    const own =
      paneContext && covered.length === 1
        ? { ...covered[0], start: window, context: paneContext }
        : await this.mergePanes(window, covered, warnings)
    const span = settings.cumulative ? await this.addToPast(own, end, warnings) : own
    const { start, context, tally, summary } = span
    const { columns } = context.settings.layout
    if (settings.regress !== context.settings.regress)
      warnings.push('No regression: this window lacks the column of --regress.')
    const { error, analysis, factor } = await this.analyze(span)
    const blocks = covered.reduce((sum, pane) => sum + pane.blocks, 0)
    const columnMeans = summary ? toArray(summary.mean) : []
    const outcome = { start, tally, error, rows: summary?.rows ?? 0, blocks, columns, columnMeans, analysis }
    return {
      factor,
      failed: analysis === null,
      outputs: [resultRecord(this.key, closing, outcome, panes, this.context)],
    }
  }

  /** A sliding window has the columns that all its panes have. */
  private async mergePanes(start: number, covered: readonly ClosedPane[], warnings: string[]): Promise<Span> {
    const filled = covered.flatMap(({ columns, summary }) => (summary ? [{ columns, summary }] : []))
    let { columns } = filled.at(-1) ?? covered[covered.length - 1]
    const parts: typeof filled = []
    for (const pane of filled.toReversed()) {
      const shared = sameColumns(columns, pane.columns)
        ? columns
        : columns.filter((name) => pane.columns.includes(name))
      if (shared.length === 0) continue
      columns = shared
      parts.push(pane)
    }
    if (parts.length < filled.length)
      warnings.push('Rows that share no column with the latest ones are left out of this window.')
    const context = contextFor(columns, this.context)
    const summaries = await Promise.all(parts.reverse().map((pane) => keepColumns(pane.summary, pane.columns, context)))
    const merged = await mergeAll(summaries, context)
    return { start, context, tally: sumOfTallies(covered.map(({ tally }) => tally)), summary: merged?.summary ?? null }
  }

  /** Earlier rows can lose a column, but cannot gain one, so a new column begins the sum afresh. */
  private async addToPast(own: Span, end: number, warnings: string[]): Promise<Span> {
    let { past } = this.state
    const context = own.summary === null && past?.span.summary ? contextFor(past.columns, this.context) : own.context
    const { columns } = context.settings.layout
    const added = columns.find((name) => past?.span.summary && !past.columns.includes(name))
    if (added !== undefined) {
      warnings.push(`Earlier windows lack the column ${added}, so the cumulative result begins again with this one.`)
      past = null
    }
    const before = past && {
      ...past.span,
      summary: past.span.summary && (await keepColumns(past.span.summary, past.columns, context)),
    }
    const span = await accumulate(
      before,
      { start: own.start, end, rejected: 0, skipped: 0, summary: own.summary },
      context,
    )
    if (span.error !== null) return { ...own, error: span.error }
    const tally = sumOfTallies(past ? [past.tally, own.tally] : [own.tally])
    const { start, rejected, skipped, summary } = span
    this.state.past = {
      columns,
      tally,
      span: { start, end, rejected, skipped, summary: summary && summaryToKeep(summary) },
    }
    return { start, context, tally, summary, newest: span.newest }
  }

  private async analyze({ summary, newest, context, error: overflow }: Span): Promise<Finished> {
    const { settings, method, kernels } = context
    if (overflow) return { error: overflow, analysis: null, factor: NO_FACTOR }
    const options = analysisOptionsOf(settings)
    if (summary === null) return { error: null, analysis: emptyAnalysis(options), factor: NO_FACTOR }
    const conclusion = await method.conclude(summary, 0, [])
    if (conclusion.kind !== 'done') {
      return { error: conclusion.kind === 'failed' ? conclusion.error : null, analysis: null, factor: NO_FACTOR }
    }
    const { basis: last } = this.state
    const previous = last && sameColumns(last.columns, options.columns) ? last.matrix : null
    const reduced = { ...summary, matrix: conclusion.r, newest }
    const { error, analysis, toTall, basis } = await analyze(reduced, options, previous, kernels)
    if (error !== null) return { error, analysis: null, factor: NO_FACTOR }
    this.state.basis = basis && { columns: options.columns, matrix: matrixToKeep(basis) }
    return { error: null, analysis, factor: (slice) => conclusion.factor(toTall, slice) }
  }
}
