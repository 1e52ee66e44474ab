import { type SmallWindow, SmallWindows } from '../../../analysis/small-windows'
import { sameColumns } from '../../../analysis/summary'
import { matrixToKeep, toArray } from '../../../kernels/matrix'
import type { FactorState, TreeState, WindowTally } from '../../../serde/records/fleet-state'
import { type LateRows, makeLateParts } from '../../late-parts'
import { analysisOptionsOf } from '../../methods'
import { type Block, addQRecords, qRowsOf } from '../../q-rows'
import type { OutputRecord, StageContext } from '../../stage'
import { SummaryWriter } from '../../summary-writer'
import type { Panes } from '../../time/panes'
import { keepsLateRows } from '../../topology'
import { DeviceFactors } from './device-factors'
import { type WindowEnd, resultRecord, statisticsOf } from './results'

interface Job {
  readonly state: FactorState
  readonly step: () => Promise<OutputRecord[]>
}

/** The work that a shard's devices have for the kernels. It is done in batches, and each device's in order. */
export class Factoring {
  /** How many jobs wait, and roughly how many cells they have. */
  size = 0
  cells = 0
  private readonly history = SummaryWriter.for(this.context, 'device')
  private readonly small = new SmallWindows(this.context.kernels)
  private readonly general = new DeviceFactors(this.context, this.panes, this.history)
  private options = analysisOptionsOf(this.context.settings)
  /** In order. Each has jobs of one kind: plain windows of one small block, which are most of the work, or others. */
  private batches: { readonly small: WindowEnd[]; readonly others: Job[] }[] = []
  private late: LateRows[] = []

  constructor(
    private readonly context: StageContext,
    private readonly panes: Panes,
  ) {}

  addBlock(state: FactorState, serial: number, block: Block): void {
    this.batchFor('others', block).push({ state, step: () => this.general.addBlock(state, serial, block) })
  }

  closeWindow(closing: WindowEnd): void {
    const { state, pane, block } = closing
    if (pane.serial === null && keepsLateRows(this.context.settings) && this.small.suits(block.matrix, this.options))
      this.batchFor('small', block).push(closing)
    else this.batchFor('others', block).push({ state, step: () => this.general.closeWindow(closing) })
  }

  addLatePart(block: Block, tally: WindowTally): void {
    const { rejected, samples } = tally
    if (rejected + samples.used + samples.skipped + samples.superseded === 0) return
    this.size++
    this.cells += block.matrix.data.length
    this.late.push({ ...block, rejected, samples, statistics: statisticsOf(tally, this.context.settings) })
  }

  /** Does all the work that waits. `grown` are the trees that have gained a block. */
  async flush(): Promise<{ outputs: OutputRecord[]; grown: TreeState[] }> {
    const { batches, late } = this
    ;[this.batches, this.late, this.size, this.cells] = [[], [], 0, 0]
    const done: OutputRecord[][] = []
    for (const { small, others } of batches)
      done.push(await (small.length > 0 ? this.doSmall(small) : this.doOthers(others)))
    const parts = late.length > 0 ? await makeLateParts(late, this.context) : []
    const grown = [...this.general.grown]
    this.general.grown.clear()
    return { outputs: parts.concat(...done, this.history?.records() ?? []), grown }
  }

  private batchFor<Kind extends 'small' | 'others'>(kind: Kind, block: Block): (typeof this.batches)[number][Kind] {
    this.size++
    this.cells += block.matrix.data.length
    if (!this.batches.at(-1)?.[kind].length) this.batches.push({ small: [], others: [] })
    return this.batches[this.batches.length - 1][kind]
  }

  /** The kernels work on many devices at once. */
  private async doOthers(jobs: readonly Job[]): Promise<OutputRecord[]> {
    const lastOf = new Map<FactorState, Promise<unknown>>()
    const done = jobs.map(({ state, step }) => {
      const outputs = lastOf.get(state)?.then(step) ?? step()
      lastOf.set(state, outputs)
      return outputs
    })
    return (await Promise.all(done)).flat()
  }

  private async doSmall(jobs: readonly WindowEnd[]): Promise<OutputRecord[]> {
    const { small } = this
    const lastOf = new Map<FactorState, SmallWindow>()
    const windows = jobs.map(({ state, block }) => {
      const { columns, matrix } = block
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

  private publish(closing: WindowEnd, window: SmallWindow, collinear: string[][], outputs: OutputRecord[]): void {
    const { small, context, history, panes } = this
    const { start, tally } = closing.pane
    const { key, columns } = closing.block
    const { rows, columns: n, stats } = window
    const analysis = small.analysisOf(window)
    analysis.collinear.push(...collinear)
    const columnMeans = toArray(small.numbers, stats, stats + n)
    const outcome = { start, tally, error: null, rows, blocks: 1, columns, columnMeans, analysis }
    outputs.push(resultRecord(closing, outcome, panes, context))
    history?.begin(key, columns, start, panes.windowed ? panes.endOf(start) : 0, rows)
    history?.stats(small.numbers, stats, 3 * n)
    history?.factor(small.numbers, window.summary, Math.min(rows, n + 1), n + 1)
    if (!context.settings.rOnly) addQRecords(outputs, qRowsOf(closing.block, small.tallOf(window), context), context)
  }
}
