import { analyze, emptyAnalysis } from '../../../analysis/analyze'
import { sum } from '../../../analysis/dense'
import type { Merged } from '../../../analysis/summary'
import { type Matrix, toArray } from '../../../kernels/matrix'
import { type Carry, type RBlock, carryFormat } from '../../../serde/records/pipeline'
import { type Outcome, resultFormat } from '../../../serde/records/published'
import { SHARED_FACTOR, factorGroup, factorRecord, nodeName } from '../../messages'
import { analysisOptionsOf, descriptorOf } from '../../methods'
import { centredFactorOf } from '../../methods/centred-factor'
import type { Conclusion } from '../../methods/method'
import type { StageContext, StageState } from '../../stage'
import { SummaryWriter } from '../../summary-writer'
import { type Accumulated, accumulate } from './merging'

type FactorOf = (slice: Matrix | null) => Promise<readonly Matrix[]>

/** A failed window's factors are empty, which tells assemble to drop its blocks. */
const NO_FACTORS: FactorOf = () => Promise.resolve([])

/** What a window comes to after its last round. It has no conclusion if it has no rows, or has failed already. */
export async function finish(
  { summary, newest, error }: Pick<Accumulated, 'summary' | 'newest' | 'error'>,
  conclusion: Conclusion | null,
  previous: Matrix | null,
  { settings, kernels }: StageContext,
): Promise<Pick<Outcome, 'error' | 'analysis'> & { basis: Matrix | null; factorOf: FactorOf }> {
  const options = analysisOptionsOf(settings)
  const bare = { error, analysis: null, basis: previous, factorOf: NO_FACTORS }
  if (conclusion?.kind === 'failed') return { ...bare, error: conclusion.error }
  if (conclusion?.kind !== 'done' || !summary) return error ? bare : { ...bare, analysis: emptyAnalysis(options) }
  const analyzed = await analyze({ ...summary, matrix: conclusion.r, newest }, options, previous, kernels)
  if (analyzed.error !== null) return { ...bare, error: analyzed.error }
  analyzed.analysis.warnings.unshift(...conclusion.warnings)
  return { ...analyzed, factorOf: (slice) => conclusion.factor(analyzed.toTall, slice) }
}

/** Ends each round of a window: it sends out the result or the carry into the next round, and then the factors. */
export class WindowFinisher {
  history = this.start.history ?? { basis: null, cumulative: null }
  private readonly summaries = SummaryWriter.for(this.context, 'reduce')

  constructor(
    private readonly context: StageContext,
    private readonly start: StageState,
  ) {}

  /** `nodes` are the members of the stack that gave `merged`. */
  async conclude(carry: Carry, merged: Merged | null, nodes: readonly RBlock[] = []): Promise<void> {
    const { method, settings, emit } = this.context
    const { window, round } = carry
    const span = await this.spanOf(carry)
    const summary = round === 0 ? span.summary : merged?.summary
    const conclusion = summary && span.error === null ? await method.conclude(summary, round, carry.matrices) : null
    const error = conclusion?.kind === 'failed' ? conclusion.error : (span.error ?? carry.error)
    let factorOf = conclusion?.kind === 'again' ? () => Promise.resolve(conclusion.factor) : NO_FACTORS

    if (round + 1 < method.rounds) {
      // A failed or empty window goes through every round too, which keeps the results in order.
      const matrices = conclusion?.kind === 'again' ? conclusion.carried : []
      const value = carryFormat.encode({ ...carry, round: round + 1, matrices, error })
      emit([{ channel: 'carries', partition: 0, key: `${window}/${round + 1}`, value }])
    } else {
      const finished = await finish({ ...span, error }, conclusion, this.history.basis, this.context)
      this.history = { ...this.history, basis: finished.basis }
      this.publish(carry, span, finished)
      if (conclusion?.kind === 'done' && finished.error === null) await this.publishSummary(span, conclusion.r)
      factorOf = finished.factorOf
    }

    if (conclusion && !settings.rOnly) await this.sendFactors(carry, nodes, merged?.slices ?? [], factorOf)
  }

  /** The rows that the result covers: the window's own, or with --cumulative all so far. */
  private async spanOf({ window, tallies, first }: Carry): Promise<Accumulated> {
    const { windowMs, cumulative } = this.context.settings
    const [rejected, skipped] = [sum(tallies.map((t) => t.rejected)), sum(tallies.map((t) => t.skipped))]
    const own = { start: window, end: window + (windowMs ?? 0), rejected, skipped, summary: first }
    if (!cumulative) return { ...own, error: null }
    const total = await accumulate(this.history.cumulative, own, this.context)
    this.history = { ...this.history, cumulative: total }
    return total.error === null ? total : { ...own, error: total.error }
  }

  private async publishSummary({ start, end, summary }: Accumulated, r: Matrix): Promise<void> {
    const { summaries, context } = this
    if (summaries === null || summary === null) return
    const matrix = await centredFactorOf(summary, r, context.kernels)
    summaries.add('', context.settings.layout.columns, start, end, { ...summary, matrix })
    context.emit(summaries.records())
  }

  private publish({ window, tallies }: Carry, span: Accumulated, outcome: Pick<Outcome, 'error' | 'analysis'>): void {
    const { settings, kernels, schemaIds, emit } = this.context
    const result = {
      window,
      start: settings.windowMs === null ? null : span.start,
      end: settings.windowMs === null ? null : span.end,
      algo: settings.algo,
      refine: settings.refine,
      kernel: kernels.name,
      error: outcome.error,
      rows: span.summary?.rows ?? 0,
      rejected: span.rejected,
      skipped: span.skipped,
      columns: settings.layout.columns,
      columnMeans: span.summary ? toArray(span.summary.mean) : [],
      partitions: tallies.filter(({ rows }) => rows > 0),
      analysis: outcome.analysis,
    }
    emit([{ channel: 'results', partition: 0, key: `${window}`, value: resultFormat.write(result, schemaIds) }])
  }

  private async sendFactors(carry: Carry, nodes: readonly RBlock[], slices: readonly Matrix[], factorOf: FactorOf) {
    const { settings, emit } = this.context
    const shared = descriptorOf(settings.algo).factorPerBlock ? null : await factorOf(null)
    let rowsBefore = 0
    for (const { partition, blocks, rows } of carry.tallies.filter((tally) => tally.rows > 0)) {
      const group = factorGroup(carry.window, carry.round, partition)
      const send = (name: string, matrices: readonly Matrix[]): void =>
        emit([factorRecord(partition, { group, name }, { matrices, parent: null, blocks, rowsBefore })])
      if (shared !== null) send(SHARED_FACTOR, shared)
      for (const [i, node] of nodes.entries())
        if (shared === null && node.partition === partition) send(nodeName(node), await factorOf(slices[i]))
      rowsBefore += rows
    }
  }
}
