import type { Summary, Tally } from '../../../serde/records/pipeline'
import { summaryToKeep } from '../../../analysis/summary'
import type { StageContext } from '../../stage'
import { addShares } from '../../totals'
import { mergeAny } from './merging'

/** All that a result needs of some panes in a row. */
export interface Span {
  readonly summary: Summary | null
  /** One for each partition, in order. */
  readonly tallies: readonly Tally[]
}

/** A window of up to this many panes is one stack of them. */
const FEW_PANES = 16

/**
 * Merges a sliding window from about log₂ of its panes. Aligned runs of 2, 4, 8, … panes are merged once, and serve
 * every window that holds them. The runs follow from the panes' times alone, so a restart gives the same bits; and
 * unlike two stacks, a tree rounds a row only log₂ times.
 */
export class PaneTree {
  /** By level, then by number: run n of level k begins with pane n·2ᵏ. Null for a run with no panes. */
  private readonly levels: Map<number, Span | null>[] = [new Map<number, Span | null>()]

  constructor(private readonly context: StageContext) {}

  /** Panes are numbered by their start over their length, and must come in order. */
  add(pane: number, { summary, tallies }: Span): void {
    this.levels[0].set(pane, { summary: summary && summaryToKeep(summary), tallies })
  }

  /** Panes `first` up to `end`, which must all have been added. `first` never goes back. */
  async spanOf(first: number, end: number): Promise<Span | null> {
    this.forgetBefore(first)
    const parts: (Span | null)[] = []
    for (let pane = first, level; pane < end; pane += 2 ** level) {
      level = 0
      while (end - first > FEW_PANES && pane % 2 ** (level + 1) === 0 && pane + 2 ** (level + 1) <= end) level++
      parts.push(await this.run(level, pane / 2 ** level))
    }
    return this.merge(parts)
  }

  private async run(level: number, number: number): Promise<Span | null> {
    const runs = (this.levels[level] ??= new Map<number, Span | null>())
    const half = (which: number): Promise<Span | null> => this.run(level - 1, 2 * number + which)
    if (level > 0 && !runs.has(number)) runs.set(number, await this.merge([await half(0), await half(1)]))
    return runs.get(number) ?? null
  }

  private async merge(spans: readonly (Span | null)[]): Promise<Span | null> {
    const parts = spans.filter((span) => span !== null)
    if (parts.length <= 1) return parts.at(0) ?? null
    const summaries = parts.map(({ summary }) => summary)
    const summary = await mergeAny(summaries, this.context)
    return { summary: summary && summaryToKeep(summary), tallies: byPartition(parts) }
  }

  /** Each level fills from left to right. */
  private forgetBefore(pane: number): void {
    for (const [level, runs] of this.levels.entries()) {
      for (const number of runs.keys()) {
        if (number * 2 ** level >= pane) break
        runs.delete(number)
      }
    }
  }
}

function byPartition(spans: readonly Span[]): Tally[] {
  const sums = new Map<number, Tally>()
  for (const tally of spans.flatMap(({ tallies }) => tallies)) {
    const sum = sums.get(tally.partition)
    const [rejected, skipped] = [tally.rejected + (sum?.rejected ?? 0), tally.skipped + (sum?.skipped ?? 0)]
    sums.set(tally.partition, { ...tally, ...addShares(sum, tally), rejected, skipped })
  }
  return [...sums.values()].sort((a, b) => a.partition - b.partition)
}
