import { analyze, emptyAnalysis, needsOnesColumn } from '../../../analysis'
import { recentre } from '../../../analysis/recentre'
import type { Merged } from '../../../analysis/summary'
import type { Analyzed } from '../../../analysis/types'
import { type Matrix, toArray } from '../../../kernels/matrix'
import type { WindowAnalysis } from '../../../serde/records/analysis'
import type { Cumulative, History } from '../../../serde/records/checkpoint'
import { type Carry, type RBlock, carryFormat } from '../../../serde/records/pipeline'
import { resultFormat } from '../../../serde/records/published'
import { SHARED_FACTOR, factorGroup, factorRecord, nodeName } from '../../messages'
import type { Conclusion } from '../../methods/method'
import { analysisOptionsOf } from '../../methods'
import { centredFactorOf } from '../../methods/centred-factor'
import type { OutputRecord, StageContext } from '../../stage'
import { SummaryWriter } from '../../summary-writer'
import { type Accumulated, accumulate } from './merging'

type FactorOf = (slice: Matrix | null) => Promise<readonly Matrix[]>

/** What is known of a window as a round ends. `nodes` are the members of the stack that gave `merged`. */
export interface RoundEnd {
  readonly carry: Carry
  readonly merged: Merged | null
  readonly nodes: readonly RBlock[]
}

/** Ends each round of a window: it sends out the factors, and then the result or the carry into the next round. */
export class WindowFinisher {
  private basis: Matrix | null
  private cumulative: Cumulative | null

  constructor(
    private readonly context: StageContext,
    history: History | null,
  ) {
    this.basis = history?.basis ?? null
    this.cumulative = history?.cumulative ?? null
  }

  history(): History {
    return { basis: this.basis, cumulative: this.cumulative }
  }

  async conclude(end: RoundEnd): Promise<void> {
    const { method, emit } = this.context
    const { carry, merged } = end
    const span = await this.spanOf(carry)
    const summary = carry.round === 0 ? span.summary : merged?.summary
    let conclusion = summary && span.error === null ? await method.conclude(summary, carry.round, carry.matrices) : null
    let error = conclusion?.kind === 'failed' ? conclusion.error : (span.error ?? carry.error)

    let toTall: Matrix | null = null
    if (carry.round + 1 < method.rounds) {
      // A failed or empty window goes through every round too, which keeps the results in order.
      const matrices = conclusion?.kind === 'again' ? conclusion.carried : []
      const value = carryFormat.encode({ ...carry, round: carry.round + 1, matrices, error })
      emit([{ channel: 'carries', partition: 0, key: `${carry.window}/${carry.round + 1}`, value }])
    } else {
      const analyzed = await this.analyze(conclusion, span)
      toTall = analyzed.toTall
      if (analyzed.error !== null) conclusion = { kind: 'failed', error: (error = analyzed.error) }
      emit([this.resultRecord(carry, span, error, error === null ? analyzed.analysis : null)])
      if (conclusion?.kind === 'done') await this.publishSummary(span, conclusion.r)
    }
    if (conclusion === null || this.context.settings.rOnly) return
    // The slices of `merged` last only until this returns.
    emit(await this.factorRecords(end, factorOf(conclusion, toTall)))
  }

  /** The rows that the result covers: the window's own, or with --cumulative all so far. */
  private async spanOf({ window, tallies, first }: Carry): Promise<Accumulated> {
    const { settings } = this.context
    const total = (field: 'rejected' | 'skipped'): number => tallies.reduce((sum, tally) => sum + tally[field], 0)
    const end = window + (settings.windowMs ?? 0)
    const own = { start: window, end, rejected: total('rejected'), skipped: total('skipped'), summary: first }
    if (!settings.cumulative) return { ...own, error: null }
    const sum = await accumulate(this.cumulative, own, this.context)
    this.cumulative = sum
    return sum.error === null ? sum : { ...own, error: sum.error }
  }

  private async analyze(
    conclusion: Conclusion | null,
    { summary, newest }: Accumulated,
  ): Promise<Omit<Analyzed, 'basis'>> {
    const options = analysisOptionsOf(this.context.settings)
    if (conclusion?.kind !== 'done' || summary === null)
      return { error: null, analysis: emptyAnalysis(options), toTall: null }
    const reduced = { ...summary, matrix: conclusion.r, newest }
    const { error, analysis, toTall, basis } = await analyze(reduced, options, this.basis, this.context.kernels)
    this.basis = basis
    return { error, analysis: { ...analysis, warnings: [...conclusion.warnings, ...analysis.warnings] }, toTall }
  }

  private async publishSummary({ start, end, summary }: Cumulative, r: Matrix): Promise<void> {
    const { settings, kernels, emit } = this.context
    const history = SummaryWriter.for(this.context, 'reduce')
    if (history === null || summary === null) return
    const isCentred = needsOnesColumn(analysisOptionsOf(settings))
    const matrix = isCentred ? r : (centredFactorOf(summary) ?? (await recentre(r, summary, kernels)))
    history.add('', settings.layout.columns, start, end, { ...summary, matrix })
    emit(history.records())
  }

  private resultRecord(
    carry: Carry,
    span: Cumulative,
    error: string | null,
    analysis: WindowAnalysis | null,
  ): OutputRecord {
    const { settings, kernels, schemaIds } = this.context
    const windowed = settings.windowMs !== null
    const result = {
      window: carry.window,
      start: windowed ? span.start : null,
      end: windowed ? span.end : null,
      algo: settings.algo,
      refine: settings.refine,
      kernel: kernels.name,
      error,
      rows: span.summary?.rows ?? 0,
      rejected: span.rejected,
      skipped: span.skipped,
      columns: settings.layout.columns,
      columnMeans: span.summary ? toArray(span.summary.mean) : [],
      partitions: carry.tallies.filter(({ rows }) => rows > 0),
      analysis,
    }
    return { channel: 'results', partition: 0, key: `${carry.window}`, value: resultFormat.write(result, schemaIds) }
  }

  private async factorRecords({ carry, merged, nodes }: RoundEnd, matricesOf: FactorOf): Promise<OutputRecord[]> {
    const shared = this.context.method.factorPerBlock ? null : await matricesOf(null)
    const records: OutputRecord[] = []
    let rowsBefore = 0
    for (const { partition, blocks, rows } of carry.tallies.filter((tally) => tally.rows > 0)) {
      const group = factorGroup(carry.window, carry.round, partition)
      const send = (name: string, matrices: readonly Matrix[]): void => {
        records.push(factorRecord(partition, { group, name }, { matrices, parent: null, blocks, rowsBefore }))
      }
      if (shared !== null) send(SHARED_FACTOR, shared)
      for (const [i, node] of shared === null ? nodes.entries() : []) {
        if (node.partition === partition) send(nodeName(node), await matricesOf(merged?.slices[i] ?? null))
      }
      rowsBefore += rows
    }
    return records
  }
}

/** A failed window's factors are empty, which tells assemble to drop its blocks. */
function factorOf(conclusion: Conclusion, toTall: Matrix | null): FactorOf {
  if (conclusion.kind === 'done') return (slice) => conclusion.factor(toTall, slice)
  return () => Promise.resolve(conclusion.kind === 'again' ? conclusion.factor : [])
}
