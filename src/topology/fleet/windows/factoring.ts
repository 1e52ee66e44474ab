import { type SmallWindow, SmallWindows } from '../../../analysis/small-windows'
import type { AnalysisOptions } from '../../../analysis/types'
import { matrixToKeep, toArray } from '../../../kernels/matrix'
import type { FactorState, TreeState, WindowTally } from '../../../serde/records/fleet-state'
import { type LateRows, makeLateParts } from '../../late-parts'
import { analysisOptionsOf } from '../../methods'
import type { OutputRecord, StageContext } from '../../stage'
import { SummaryWriter } from '../../summary-writer'
import type { Panes } from '../../time/panes'
import { keepsLateRows } from '../../topology'
import type { Block } from './blocks'
import { sameColumns } from './columns'
import { DeviceFactors } from './device-factors'
import { deviceQRecords, qRowsOf } from './q-records'
import { type WindowEnd, resultRecord } from './results'
import { statisticsOf } from './tally'

interface Job {
  readonly key: string
  readonly state: FactorState
  readonly step: (factors: DeviceFactors) => Promise<OutputRecord[]>
}

/** A plain window of one small block, which is most of a fleet's work. */
interface SmallJob extends Omit<Job, 'step'> {
  readonly closing: WindowEnd
  readonly pane: NonNullable<WindowEnd['pane']>
}

/** The work that a shard's devices have for the kernels. It is done in batches, and each device's in order. */
export class Factoring {
  /** How many jobs wait, and roughly how many cells they have. */
  size = 0
  cells = 0
  private readonly history: SummaryWriter | null
  private readonly small: SmallWindows
  private options: AnalysisOptions
  /** In order. Each has jobs of one kind. */
  private batches: { readonly small: SmallJob[]; readonly others: Job[] }[] = []
  private late: LateRows[] = []
  private readonly grown = new Set<TreeState>()

  constructor(
    private readonly context: StageContext,
    private readonly panes: Panes,
  ) {
    this.history = SummaryWriter.for(context, 'device')
    this.small = new SmallWindows(context.kernels)
    this.options = analysisOptionsOf(context.settings)
  }

  addBlock(key: string, state: FactorState, serial: number, window: number, block: Block): void {
    const step: Job['step'] = async (factors) => {
      const { tree, outputs } = await factors.addBlock(serial, window, block)
      this.grown.add(tree)
      return outputs
    }
    this.batchFor('others', block).push({ key, state, step })
  }

  closeWindow(key: string, state: FactorState, closing: WindowEnd): void {
    const { pane } = closing
    if (
      pane?.serial === null &&
      keepsLateRows(this.context.settings) &&
      this.small.suits(pane.lastBlock.matrix, this.options)
    )
      this.batchFor('small', pane.lastBlock).push({ key, state, closing, pane })
    else this.batchFor('others', pane?.lastBlock).push({ key, state, step: (factors) => factors.closeWindow(closing) })
  }

  addLatePart(key: string, window: number, block: Block, tally: WindowTally): void {
    const { rejected, samples } = tally
    if (rejected + samples.used + samples.skipped + samples.superseded === 0) return
    this.size++
    this.cells += block.matrix.data.length
    this.late.push({ key, window, ...block, rejected, samples, statistics: statisticsOf(tally, this.context.settings) })
  }

  /** Does all the work that waits. `grown` are the trees that have gained a block. */
  async flush(): Promise<{ outputs: OutputRecord[]; grown: TreeState[] }> {
    const { batches, late } = this
    ;[this.batches, this.late, this.size, this.cells] = [[], [], 0, 0]
    const done: OutputRecord[][] = []
    for (const { small, others } of batches)
      done.push(await (small.length > 0 ? this.doSmall(small) : this.doOthers(others)))
    const parts = late.length > 0 ? (await makeLateParts(late, this.context)).outputs : []
    const grown = [...this.grown]
    this.grown.clear()
    return { outputs: parts.concat(...done, this.history?.records() ?? []), grown }
  }

  private batchFor<Kind extends 'small' | 'others'>(kind: Kind, block?: Block): (typeof this.batches)[number][Kind] {
    this.size++
    this.cells += block?.matrix.data.length ?? 0
    if (!this.batches.at(-1)?.[kind].length) this.batches.push({ small: [], others: [] })
    return this.batches[this.batches.length - 1][kind]
  }

  /** The kernels work on many devices at once. */
  private async doOthers(jobs: readonly Job[]): Promise<OutputRecord[]> {
    const lastOf = new Map<FactorState, Promise<unknown>>()
    const done = jobs.map(({ key, state, step }) => {
      const factors = new DeviceFactors(key, state, this.context, this.panes, this.history)
      const outputs = lastOf.get(state)?.then(() => step(factors)) ?? step(factors)
      lastOf.set(state, outputs)
      return outputs
    })
    return (await Promise.all(done)).flat()
  }

  private async doSmall(jobs: readonly SmallJob[]): Promise<OutputRecord[]> {
    const { small } = this
    const lastOf = new Map<FactorState, SmallWindow>()
    const windows = jobs.map(({ state, pane: { lastBlock } }) => {
      const { columns, matrix } = lastBlock
      if (this.options.columns !== columns) this.options = { ...this.options, columns }
      const last = lastOf.get(state)
      const isAlike = sameColumns(last?.options.columns ?? state.basis?.columns ?? [], columns)
      const window = small.add(matrix, this.options, isAlike ? (last ?? state.basis?.matrix ?? null) : null)
      lastOf.set(state, window)
      return window
    })
    await small.run()
    const outputs: OutputRecord[] = []
    for (const [i, window] of windows.entries()) {
      const collinear = small.collinearOf(window)
      this.publish(jobs[i], window, collinear ? await collinear : [], outputs)
    }
    for (const [state, window] of lastOf) {
      const basis = small.basisOf(window)
      const { columns } = window.options
      if (state.basis?.columns === columns && state.basis.matrix.columns === basis?.columns)
        state.basis.matrix.data.set(basis.data)
      else state.basis = basis && { columns, matrix: matrixToKeep(basis) }
    }
    return outputs
  }

  private publish(
    { key, closing, pane }: SmallJob,
    window: SmallWindow,
    collinear: string[][],
    outputs: OutputRecord[],
  ): void {
    const { small, context, history } = this
    const { start, tally, lastBlock } = pane
    const { rows, columns: n, stats } = window
    const { columns } = lastBlock
    const analysis = small.analysisOf(window)
    analysis.collinear.push(...collinear)
    const columnMeans = toArray(small.numbers, stats, stats + n)
    const outcome = { start, tally, error: null, rows, blocks: 1, columns, columnMeans, analysis }
    outputs.push(resultRecord(key, closing, outcome, this.panes, context))
    history?.begin(key, columns, start, this.panes.windowed ? closing.end : 0, rows)
    history?.stats(small.numbers, stats, 3 * n)
    history?.factor(small.numbers, window.summary, Math.min(rows, n + 1), n + 1)
    if (!context.settings.rOnly)
      outputs.push(...deviceQRecords(qRowsOf(key, start, lastBlock, small.tallOf(window), context), context))
  }
}
