import { merge, sameColumns, summarize, summaryToKeep } from '../../../analysis/summary'
import { type Matrix, matrixToKeep, toArray } from '../../../kernels/matrix'
import {
  type ClosedPane,
  type FactorState,
  type TreeState,
  WindowTally,
  addTally,
} from '../../../serde/records/fleet-state'
import type { Summary } from '../../../serde/records/pipeline'
import { type Block, addQRecords, qRowsOf } from '../../q-rows'
import type { OutputRecord, StageContext } from '../../stage'
import { type Accumulated, accumulate, mergeAll } from '../../stages/reduce/merging'
import { finish } from '../../stages/reduce/window-finisher'
import type { SummaryWriter } from '../../summary-writer'
import type { Panes } from '../../time/panes'
import { growTree, rootFactors } from './block-tree'
import { contextFor, keepColumns } from './columns'
import { type WindowEnd, resultRecord } from './results'

/** The rows that a result covers. */
interface Span extends Pick<Accumulated, 'start' | 'summary' | 'error' | 'newest'> {
  readonly context: StageContext
  readonly tally: WindowTally
}

/** Direct TSQR of devices' windows. Each call must wait for the device's one before. */
export class DeviceFactors {
  /** The trees of open panes that have gained a block. */
  readonly grown = new Set<TreeState>()

  constructor(
    private readonly context: StageContext,
    private readonly panes: Panes,
    private readonly history: SummaryWriter | null,
  ) {}

  /** A block that is not its pane's only one. Its columns are among those of the ones before. */
  async addBlock({ trees }: FactorState, serial: number, block: Block, isLast = false): Promise<OutputRecord[]> {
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
    const outputs = await growTree(tree, qRowsOf(block, tall, context), summary, context)
    if (!isLast) this.grown.add(tree)
    return outputs
  }

  /** The window's result, and then its Q or the factors that `assemble` needs for that. */
  async closeWindow(closing: WindowEnd): Promise<OutputRecord[]> {
    if (!closing.isFilled) return [(await this.finishWindow(closing, null)).result]
    const { state, pane, block } = closing
    const { start, serial, tally } = pane
    const { key, columns, matrix } = block
    const context = contextFor(columns, this.context)
    const outputs = serial !== null && matrix.rows > 0 ? await this.addBlock(state, serial, block, true) : []
    const tree = state.trees.find((each) => each.serial === serial)
    if (tree) state.trees = state.trees.filter((each) => each !== tree)
    const only = !tree && matrix.rows > 0 ? await context.method.open(matrix) : null
    const parts = tree?.nodes.map((node) => node.summary) ?? (only && [only.summary])
    const merged = parts && (await mergeAll(parts, context))
    const summary = merged && (this.panes.overlapMs > 0 ? summaryToKeep(merged.summary) : merged.summary)
    state.panes.push({ start, columns, blocks: tree?.blocks ?? Number(only !== null), tally, summary })
    const { result, factorOf, failed } = await this.finishWindow(closing, context)
    const centred = this.history && !failed && (only ? await this.centredOf(matrix, only.summary) : tree?.centred)
    if (centred) this.history.add(key, columns, start, this.panes.windowed ? this.panes.endOf(start) : 0, centred)
    outputs.push(result)
    if (context.settings.rOnly || merged === null) return outputs
    const factors = await Promise.all(merged.slices.map(factorOf))
    if (tree) return [...outputs, ...rootFactors(tree, factors, context)]
    if (only === null || failed) return outputs
    const { tall } = await context.method.apply(only.tall, factors[0], 0, 0)
    return addQRecords(outputs, qRowsOf(block, tall, context), context)
  }

  private centredOf(block: Matrix, summary: Summary): Summary | Promise<Summary> {
    return summary.matrix.columns > block.columns ? summary : summarize(block, this.context.kernels, summary)
  }

  private async finishWindow(closing: WindowEnd, paneContext: StageContext | null) {
    const { state, pane, warnings } = closing
    const { panes } = this
    const { cumulative, regress } = this.context.settings
    const [covered, end] = [state.panes, panes.endOf(pane.start)]
    state.panes = covered.filter(({ start }) => panes.closingTime(start) > end)
    const window = pane.start - panes.overlapMs
    const own =
      paneContext && covered.length === 1
        ? { ...covered[0], start: window, context: paneContext, error: null }
        : await this.mergePanes(window, covered, warnings)
    const span = cumulative ? await this.addToPast(state, own, end, warnings) : own
    const { start, context, tally, summary } = span
    const { columns } = context.settings.layout
    if (regress !== context.settings.regress) warnings.push('No regression: this window lacks the column of --regress.')

    const conclusion = summary && span.error === null ? await context.method.conclude(summary, 0, []) : null
    const previous = state.basis && sameColumns(state.basis.columns, columns) ? state.basis.matrix : null
    const { error, analysis, basis, factorOf } = await finish(span, conclusion, previous, context)
    if (summary && analysis) state.basis = basis && { columns, matrix: matrixToKeep(basis) }
    const blocks = covered.reduce((sum, each) => sum + each.blocks, 0)
    const columnMeans = summary ? toArray(summary.mean) : []
    const outcome = { start, tally, error, rows: summary?.rows ?? 0, blocks, columns, columnMeans, analysis }
    return { factorOf, failed: analysis === null, result: resultRecord(closing, outcome, panes, this.context) }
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
    const summary = summaries.length > 0 ? (await mergeAll(summaries, context)).summary : null
    const tally = covered.reduce((sum, pane) => addTally(sum, pane.tally), new WindowTally())
    return { start, context, tally, summary, error: null }
  }

  /** Earlier rows can lose a column, but cannot gain one, so a new column begins the sum afresh. */
  private async addToPast(state: FactorState, own: Span, end: number, warnings: string[]): Promise<Span> {
    let { past } = state
    const context = own.summary === null && past?.span.summary ? contextFor(past.columns, this.context) : own.context
    const { columns } = context.settings.layout
    const added = columns.find((name) => past?.span.summary && !past.columns.includes(name))
    if (added !== undefined) {
      warnings.push(`Earlier windows lack the column ${added}, so the cumulative result begins again with this one.`)
      past = null
    }
    const earlier = past?.span.summary ? await keepColumns(past.span.summary, past.columns, context) : null
    const before = past && { ...past.span, summary: earlier }
    const { error, newest, ...sum } = await accumulate(before, { ...own, end, rejected: 0, skipped: 0 }, context)
    if (error !== null) return { ...own, error }
    const tally = addTally(addTally(new WindowTally(), past?.tally ?? new WindowTally()), own.tally)
    state.past = { columns, tally, span: { ...sum, summary: sum.summary && summaryToKeep(sum.summary) } }
    return { ...sum, context, tally, error, newest }
  }
}
