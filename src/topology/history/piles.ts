import { type CentredSummary, merge, mergeFactors, summaryToKeep } from '../../analysis/summary'
import type { Kernels } from '../../kernels/kernels'
import { allFinite, copyOf, matrixToKeep, releaseAll } from '../../kernels/matrix'
import type { Summary } from '../../serde/records/pipeline'
import type { Entry } from '../../serde/records/summaries'
import { refuse } from '../../support/errors'

/** Summaries wait until they hold this much memory, since one tall stack is quicker than many short ones. */
const WAITING_BYTES = 24 << 20

/** All of one group's summaries that have the same columns. */
export type Pile = CentredSummary & { readonly parts: number }

interface OpenPile {
  readonly head: Record<'start' | 'end' | 'parts', number> & Pick<Pile, 'columns'>
  merged: Summary[]
  /** Left packed until they are merged, so that the collector never has to move their many small arrays. */
  readonly entries: Entry[]
}

/** Merges summaries as they come, into one for each group and set of columns. */
export class Piles {
  /** About the memory that the merged ones take. */
  bytes = 0
  private readonly groups = new Map<string, Map<string, OpenPile>>()
  private readonly names = new WeakMap<readonly string[], string>()
  private waitingBytes = 0

  constructor(private readonly kernels: Kernels) {}

  /** The entries must be of one record. */
  async add(entries: readonly Entry[], groupOf: (entry: Entry) => string): Promise<void> {
    for (const entry of entries) {
      const pile = this.pileOf(groupOf(entry), entry)
      pile.head.start = Math.min(pile.head.start, entry.start)
      pile.head.end = Math.max(pile.head.end, entry.end)
      pile.head.parts += entry.parts
      pile.entries.push(entry)
    }
    this.waitingBytes += entries.at(0)?.recordBytes ?? 0
    if (this.waitingBytes >= WAITING_BYTES) await this.merge(summaryToKeep)
  }

  /** By group, in the order that they first came. */
  async finish(): Promise<Map<string, Pile[]>> {
    await this.merge((summary) => ({ ...summary, matrix: copyOf(summary.matrix) }))
    const close = ({ merged, head }: OpenPile): Pile => ({ ...merged[0], ...head })
    return new Map(Array.from(this.groups, ([group, piles]) => [group, Array.from(piles.values(), close)]))
  }

  private pileOf(group: string, { columns, start, end }: Entry): OpenPile {
    let names = this.names.get(columns)
    if (names === undefined) this.names.set(columns, (names = JSON.stringify(columns)))
    let piles = this.groups.get(group)
    if (piles === undefined) this.groups.set(group, (piles = new Map<string, OpenPile>()))
    let pile = piles.get(names)
    if (pile === undefined) {
      piles.set(names, (pile = { head: { columns, start, end, parts: 0 }, merged: [], entries: [] }))
      this.bytes += 1500 + 8 * (columns.length + 2) ** 2
    }
    return pile
  }

  private async merge(keep: (summary: Summary) => Summary): Promise<void> {
    const all = [...this.groups.values()].flatMap((piles) => [...piles.values()])
    for (const pile of all.filter(({ entries }) => entries.length > 0)) {
      const summaries = pile.merged.concat(pile.entries.splice(0).map((entry) => entry.unpack()))
      const { summary } = await mergeFactors(summaries, false, this.kernels)
      pile.merged = [keep(summary)]
      releaseAll([summary.matrix])
    }
    this.waitingBytes = 0
  }
}

/** Those of the piles that have all these columns, as one. Null if none has. */
export async function mergePiles(piles: Pile[], columns: readonly string[], kernels: Kernels): Promise<Pile | null> {
  const complete = piles.filter((pile) => columns.every((name) => pile.columns.includes(name)))
  if (complete.length === 0 || columns.length === 0) return null
  const { summary } = await merge(complete, columns, kernels)
  const matrix = matrixToKeep(summary.matrix)
  releaseAll([summary.matrix])
  refuse(!allFinite(matrix.data), "The rows' norm is too large for a double. Ask for fewer rows or columns.")
  return { ...summary, matrix, parts: complete.reduce((sum, { parts }) => sum + parts, 0) }
}
