// Each of a fleet's windows has columns of its own. These give it the order, the block size and the method for them.
import { hasOnes, narrow as narrowSummary, sameColumns } from '../../../analysis/summary'
import { needsOnesColumn, uncentredFactor } from '../../../analysis/summary'
import { allFinite } from '../../../kernels/matrix'
import type { RowLayout } from '../../../input/fields/decoder'
import { firstMatch } from '../../../input/fields/patterns'
import type { Summary } from '../../../serde/records/pipeline'
import { analysisOptionsOf, methodFor } from '../../methods'
import { type Settings, defaultFanIn } from '../../settings'
import type { StageContext } from '../../stage'

/** Every device holds an unfinished block and a stack of R factors, so both are smaller than one large matrix's. */
const BLOCK_CELLS = 16_384
const MOST_BLOCK_ROWS = 2048
const MOST_FAN_IN = 16

/** Names and lists of names are forgotten past this many, so that ever new ones take no more memory. */
const MOST_INTERNED = 1 << 16

/** A device's series by their places, and those places in the order of a matrix. */
export interface SeriesList {
  readonly names: string[]
  readonly isCounter: boolean[]
  readonly order: readonly number[]
}

/** What a run's settings say of its devices' columns. Devices with the same ones share their names, and lists of them. */
export class ColumnRules {
  readonly compare = columnOrder(this.settings.layout)
  readonly isCounter: (name: string) => boolean
  /** Those that --columns or --regress names in full. */
  readonly named: readonly string[]
  readonly response = this.settings.regress
  private readonly interned = new Map<string, string>()
  private lastNames: readonly string[] = []
  private lastList: SeriesList = { names: [], isCounter: [], order: [] }

  constructor(private readonly settings: Settings) {
    const { layout, fleet, regress } = settings
    const rate = firstMatch(fleet?.rate ?? [])
    const included = layout.sampling?.include?.filter((name) => !name.includes('*')) ?? []
    this.isCounter = (name) => rate(name) >= 0
    this.named = regress === null || included.includes(regress) ? included : [...included, regress]
  }

  blockRows(width: number): number {
    return this.settings.blockRows || Math.max(4 * width, Math.min(MOST_BLOCK_ROWS, Math.floor(BLOCK_CELLS / width)))
  }

  /** Equal names that are one string are quicker to compare. */
  intern(name: string): string {
    if (this.interned.size === MOST_INTERNED) this.interned.clear()
    if (!this.interned.has(name)) this.interned.set(name, name)
    return this.interned.get(name) ?? name
  }

  listOf(names: string[]): SeriesList {
    if (sameColumns(this.lastList.names, names)) return this.lastList
    const order = [...names.keys()].sort((a, b) => this.compare(names[a], names[b]))
    return (this.lastList = { names, isCounter: names.map(this.isCounter), order })
  }

  namesAt(names: readonly string[], places: readonly number[]): readonly string[] {
    const { lastNames } = this
    const isSame = places.length === lastNames.length && places.every((place, j) => names[place] === lastNames[j])
    return isSame ? lastNames : (this.lastNames = places.map((place) => names[place]))
  }
}

/** First the columns known at the start, then in the order of --columns, then by the bytes of their names. */
export function columnOrder({ columns, sampling }: RowLayout): (a: string, b: string) => number {
  const known = new Map(columns.map((name, place) => [name, place]))
  const included = firstMatch(sampling?.include ?? [])
  const rank = (name: string): number => known.get(name) ?? columns.length + 1 + included(name)
  return (a, b) => rank(a) - rank(b) || compareBytes(a, b)
}

/** UTF-16 sorts as UTF-8 does, but for its surrogates, which belong after all else. */
function compareBytes(a: string, b: string): number {
  let at = 0
  while (at < a.length && a.charCodeAt(at) === b.charCodeAt(at)) at++
  return (a.codePointAt(at) ?? -1) - (b.codePointAt(at) ?? -1)
}

/** Most of a shard's windows have the columns of the one before. */
const lastContexts = new WeakMap<StageContext, StageContext>()

/** The context that a run of one matrix with these columns would have. */
export function contextFor(columns: readonly string[], context: StageContext): StageContext {
  const last = lastContexts.get(context)
  if (last && sameColumns(last.settings.layout.columns, columns)) return last
  const { layout, regress, fanIn } = context.settings
  const settings = {
    ...context.settings,
    layout: { ...layout, columns },
    regress: regress !== null && columns.includes(regress) ? regress : null,
    fanIn: fanIn || Math.min(MOST_FAN_IN, defaultFanIn(columns.length)),
  }
  const made = { ...context, settings, method: methodFor(settings, context.kernels) }
  lastContexts.set(context, made)
  return made
}

/** The summary of the same rows with fewer columns: those of the context. */
export async function keepColumns(summary: Summary, from: readonly string[], context: StageContext): Promise<Summary> {
  const narrowed = narrow(summary, from, context)
  if (narrowed === summary || !allFinite(narrowed.matrix.data)) return narrowed
  return { ...narrowed, matrix: await context.kernels.rFactor(narrowed.matrix) }
}

/** The same with no new factoring, so that its Q stays as it is. Its matrix is then no triangle. */
export function narrow(summary: Summary, from: readonly string[], { settings }: StageContext): Summary {
  const { columns } = settings.layout
  if (sameColumns(from, columns)) return summary
  const losesOnes = hasOnes(summary) && !needsOnesColumn(analysisOptionsOf(settings))
  return narrowSummary(losesOnes ? { ...summary, matrix: uncentredFactor(summary) } : summary, from, columns)
}
