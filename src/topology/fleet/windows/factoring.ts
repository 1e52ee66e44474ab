import type { FactorState, TreeState, WindowTally } from '../../../serde/records/fleet-state'
import { type LateRows, makeLateParts } from '../../late-parts'
import type { OutputRecord, StageContext } from '../../stage'
import { SummaryWriter } from '../../summary-writer'
import type { Panes } from '../../time/panes'
import type { Block } from './blocks'
import { DeviceFactors, type WindowEnd } from './device-factors'
import { statisticsOf } from './tally'

/** The work that a shard's devices have for the kernels. It is done in batches, and each device's in order. */
export class Factoring {
  /** Roughly how many cells wait. */
  cells = 0
  private readonly history: SummaryWriter | null
  private work: { factors: DeviceFactors; step: (factors: DeviceFactors) => Promise<OutputRecord[]> }[] = []
  private late: LateRows[] = []
  private readonly grown = new Set<TreeState>()

  constructor(
    private readonly context: StageContext,
    private readonly panes: Panes,
  ) {
    this.history = SummaryWriter.for(context, 'device')
  }

  get size(): number {
    return this.work.length + this.late.length
  }

  addBlock(key: string, state: FactorState, serial: number, window: number, block: Block): void {
    this.add(key, state, block, async (factors) => {
      const { tree, outputs } = await factors.addBlock(serial, window, block)
      this.grown.add(tree)
      return outputs
    })
  }

  closeWindow(key: string, state: FactorState, window: WindowEnd): void {
    this.add(key, state, window.pane?.lastBlock, (factors) => factors.closeWindow(window))
  }

  addLatePart(key: string, window: number, block: Block, tally: WindowTally): void {
    const { rejected, samples } = tally
    if (rejected + samples.used + samples.skipped + samples.superseded === 0) return
    this.cells += block.matrix.data.length
    this.late.push({ key, window, ...block, rejected, samples, statistics: statisticsOf(tally, this.context.settings) })
  }

  /** Does all the work that waits. `grown` are the trees that have gained a block. */
  async flush(): Promise<{ outputs: OutputRecord[]; grown: TreeState[] }> {
    const { work, late } = this
    ;[this.work, this.late, this.cells] = [[], [], 0]
    const lastOf = new Map<FactorState, Promise<unknown>>()
    const done = work.map(({ factors, step }) => {
      const outputs = lastOf.get(factors.state)?.then(() => step(factors)) ?? step(factors)
      lastOf.set(factors.state, outputs)
      return outputs
    })
    const outputs = (await Promise.all(done)).flat()
    const parts = late.length > 0 ? (await makeLateParts(late, this.context)).outputs : []
    const grown = [...this.grown]
    this.grown.clear()
    return { outputs: outputs.concat(this.history?.records() ?? [], parts), grown }
  }

  private add(
    key: string,
    state: FactorState,
    block: Block | undefined,
    step: (typeof this.work)[number]['step'],
  ): void {
    this.cells += block?.matrix.data.length ?? 0
    this.work.push({ factors: new DeviceFactors(key, state, this.context, this.panes, this.history), step })
  }
}
