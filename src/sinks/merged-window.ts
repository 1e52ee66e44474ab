// Direct TSQR once more, with the reader as the reducer: a window's result and its late parts make the whole window's.
import { analyze, emptyAnalysis, needsOnesColumn } from '../analysis'
import { at, tabulate } from '../analysis/dense'
import { isCentred, uncentredFactor, withoutRoundingNoise } from '../analysis/factors'
import { columnsOfParts } from '../analysis/most-cells'
import { recentre, summaryOfResult } from '../analysis/recentre'
import { regress } from '../analysis/regression'
import { type CentredSummary, merge, pool } from '../analysis/summary'
import type { AnalysisOptions, Analyzed, WindowAnalysis } from '../analysis/types'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, allFinite, rowRange, stack, toArray, transpose } from '../kernels/matrix'
import type { Manifest } from '../runs/run'
import type { DeviceResult } from '../serde/records/fleet'
import type { LatePart, LateQRows } from '../serde/records/late'
import type { Summary } from '../serde/records/pipeline'
import type { Result } from '../serde/records/published'
import { analysisOptionsOf } from '../topology/methods'
import { OVERFLOW } from '../topology/methods/method'
import { timesOptional } from '../topology/methods/summaries'
import { defaultFanIn } from '../topology/settings'
import type { Spool } from './spool'
import { type WholeResult, WindowCounts } from './merged-counts'

/** A window may have more parts than fit in memory, so each is loaded when it is needed. */
export interface StoredPart {
  load(): Promise<LatePart>
  readonly pieces: readonly (() => Promise<LateQRows>)[]
}

export function inMemory(part: LatePart): StoredPart {
  return { load: () => Promise.resolve(part), pieces: [] }
}

export interface MergeContext {
  readonly manifest: Manifest
  readonly kernels: Kernels
  /** Where the factors wait. Without it none are made. */
  readonly spool?: Spool
  /** The centred summary of the rows that came on time, with more digits than their result has. */
  readonly exact?: Summary | null
}

export interface MergedWindow {
  readonly result: WholeResult
  /** Turns rows of the Q or U that was published on time into rows of the whole window's. */
  readonly onTime?: (tall: Matrix) => Promise<Matrix>
  /** The same for the pieces of the late parts that were kept, each with the columns of its `input`. */
  readonly late?: () => AsyncGenerator<LateQRows & Pick<LatePart, 'columns'>>
}

/** A stack of late parts, or of such stacks. */
interface Stack {
  readonly members: readonly (StoredPart | Stack)[]
  readonly slices: () => Promise<readonly Matrix[]>
}

/** `onTime` is the window's own result; `emptyResult` makes one for a window that has none. */
export async function mergeWindow(
  onTime: Result | DeviceResult,
  stored: readonly StoredPart[],
  context: MergeContext,
): Promise<MergedWindow> {
  const { manifest, kernels } = context
  const { settings, choices } = manifest
  const shapes = new Map<string, { rows: number; columns: readonly string[] }>()
  for (const part of stored) {
    const { columns, summary } = await part.load()
    const names = JSON.stringify(columns)
    if (summary) shapes.set(names, { columns, rows: summary.rows + (shapes.get(names)?.rows ?? 0) })
  }
  const named = [...(choices.columns ?? []), ...(settings.regress === null ? [] : [settings.regress])]
  const { columns } =
    onTime.rows > 0
      ? columnsOfParts([onTime, ...shapes.values()], named, onTime.columns)
      : shapes.size > 0
        ? columnsOfParts([...shapes.values()], named)
        : onTime

  const counts = new WindowCounts(onTime, columns)
  const kept: StoredPart[] = []
  for (const part of stored) if (counts.add(await part.load())) kept.push(part)
  const counted = counts.result()
  if (kept.length === 0 || onTime.error !== null) return { result: counted }

  const options = {
    ...analysisOptionsOf(settings),
    columns,
    regress: columns.find((name) => name === settings.regress) ?? null,
  }
  const late = await mergeLate(kept, columns, context)
  const { analyzed, mean, slices, onTimeFactor } = await mergeBoth(onTime, late.summary, options, context)
  const { error, analysis, toTall } = analyzed
  if (error !== null) return { result: { ...counted, error, analysis: null } }
  // What was said of too few rows or too low a rank may hold no longer.
  const wasAmple = onTime.rows > onTime.columns.length + 1 && onTime.analysis?.rank === onTime.columns.length
  const warnings = [...new Set([...(wasAmple ? onTime.analysis.warnings : []), ...analysis.warnings])]
  const drift = onTime.analysis?.drift ?? null
  const result = { ...counted, columnMeans: toArray(mean), analysis: { ...analysis, drift, warnings } }
  if (context.spool === undefined) return { result }

  const [first, last] = await Promise.all(
    [slices[0], slices[slices.length - 1]].map((slice) => timesOptional(slice, toTall, kernels)),
  )
  return { result, onTime: await onTimeFactor?.(first), late: () => rowsBelow(late.stack, last, kernels) }
}

async function mergeLate(
  parts: readonly StoredPart[],
  columns: readonly string[],
  context: MergeContext,
): Promise<{ summary: CentredSummary; stack: Stack }> {
  const { kernels, spool } = context
  const fanIn = defaultFanIn(columns.length + 1)
  let share = 1
  while (share * fanIn < parts.length) share *= fanIn
  const members: Stack['members'][number][] = []
  const summaries: CentredSummary[] = []
  for (let start = 0; start < parts.length; start += share) {
    const below = share > 1 ? await mergeLate(parts.slice(start, start + share), columns, context) : null
    members.push(below?.stack ?? parts[start])
    summaries.push(below?.summary ?? summaryOfPart(await parts[start].load()))
  }
  const { summary, slices } = await merge(summaries, columns, kernels, spool !== undefined)
  const place = await spool?.put(slices)
  return { summary, stack: { members, slices: async () => (spool && place ? spool.get(place) : []) } }
}

function summaryOfPart({ summary, columns }: LatePart): CentredSummary {
  return { ...(summary as Summary), columns, start: 0, end: 0 }
}

async function* rowsBelow(
  { members, slices }: Stack,
  above: Matrix,
  kernels: Kernels,
): AsyncGenerator<LateQRows & Pick<LatePart, 'columns'>> {
  for (const [i, slice] of (await slices()).entries()) {
    const [member, factor] = [members[i], await kernels.multiply(slice, above)]
    if ('members' in member) {
      yield* rowsBelow(member, factor, kernels)
      continue
    }
    const { columns } = await member.load()
    for (const load of member.pieces) {
      const piece = await load()
      yield { ...piece, columns, matrix: await kernels.multiply(piece.matrix, factor) }
    }
  }
}

interface Both {
  readonly analyzed: Analyzed
  readonly mean: Float64Array
  /** That of the rows on time, if there are any, and that of the late ones. */
  readonly slices: readonly Matrix[]
  readonly onTimeFactor?: (slice: Matrix) => Promise<MergedWindow['onTime']>
}

async function mergeBoth(
  onTime: Result | DeviceResult,
  late: CentredSummary,
  options: AnalysisOptions,
  { kernels, exact = null }: MergeContext,
): Promise<Both> {
  const { columns } = options
  const analysis = onTime.rows > 0 ? onTime.analysis : null
  const early = analysis ? [publishedSummary(onTime, analysis, exact)] : []
  const { summary, slices } = isCentred(options)
    ? await merge([...early, late], columns, kernels, true)
    : await mergeUncentred(early, late, kernels)

  // A plain Q does not span the ones, so a regression with an intercept is fitted to the centred summaries.
  const fitsApart = needsOnesColumn(options) && !isCentred(options)
  const analyzed = allFinite(summary.matrix.data)
    ? await analyze(
        { ...summary, r: summary.matrix },
        fitsApart ? { ...options, regress: null } : options,
        null,
        kernels,
      )
    : { error: OVERFLOW.error, analysis: emptyAnalysis(options), toTall: null, basis: null }
  let regression = analyzed.analysis.regression
  if (fitsApart && analyzed.error === null) {
    const centred = async (part: CentredSummary): Promise<CentredSummary> => ({
      ...part,
      matrix: exact?.matrix ?? (await recentre(part.matrix, part, kernels)),
    })
    const whole = (await merge([...(await Promise.all(early.map(centred))), late], columns, kernels)).summary
    const reduced = withoutRoundingNoise({ ...whole, r: whole.matrix })
    regression = await regress(
      reduced,
      columns.indexOf(options.regress ?? ''),
      options,
      kernels,
      analyzed.analysis.warnings,
    )
  }
  return {
    analyzed: { ...analyzed, analysis: { ...analyzed.analysis, regression } },
    mean: summary.mean,
    slices,
    ...(analysis && { onTimeFactor: (slice) => transformOf(analysis, onTime.rows, slice, options, kernels) }),
  }
}

/** A centred result's mean is rounded. The exact summary has what that left, in its first row. */
function publishedSummary(
  result: Result | DeviceResult,
  analysis: WindowAnalysis,
  exact: Summary | null,
): CentredSummary {
  const published = summaryOfResult(result, analysis)
  if (exact && analysis.pca) published.matrix.data.set(rowRange(exact.matrix, 0, 1).data)
  return { ...published, ...exact, matrix: published.matrix, columns: result.columns, start: 0, end: 0 }
}

async function mergeUncentred(
  early: readonly CentredSummary[],
  late: CentredSummary,
  kernels: Kernels,
): Promise<{ summary: Summary; slices: readonly Matrix[] }> {
  const narrowed = early.map((part): Summary => {
    const places = late.columns.map((name) => part.columns.indexOf(name))
    const [mean, min, max] = [part.mean, part.min, part.max].map((all) => Float64Array.from(places, (j) => all[j]))
    const matrix = tabulate(part.matrix.rows, places.length, (i, j) => at(part.matrix, i, places[j]))
    return { ...part, mean, min, max, matrix }
  })
  const parts = [...narrowed, { ...late, matrix: uncentredFactor({ ...late, r: late.matrix }) }]
  const stacked = stack(parts.map(({ matrix }) => matrix))
  if (!allFinite(stacked.data)) return { summary: { ...late, matrix: stacked }, slices: [] }
  const { q, r } = await kernels.qr(stacked)
  let row = 0
  return {
    summary: { ...pool(parts), matrix: r },
    slices: parts.map(({ matrix }) => rowRange(q, row, (row += matrix.rows))),
  }
}

async function transformOf(
  { r, v, pca }: WindowAnalysis,
  rows: number,
  slice: Matrix,
  { svd }: AnalysisOptions,
  kernels: Kernels,
): Promise<MergedWindow['onTime']> {
  let factor = pca ? rowRange(slice, 1, slice.rows) : slice
  // U is Q times the small U, and that is the Q of R·V.
  if (svd && v && r.rows > 0)
    factor = await kernels.multiply(transpose((await kernels.qr(await kernels.multiply(r, v))).q), factor)
  const ofOnes = pca && rowRange(slice, 0, 1).data.map((x) => x / Math.sqrt(rows))
  return async (tall) => {
    const product =
      tall.columns > 0 ? await kernels.multiply(tall, factor) : tabulate(tall.rows, slice.columns, () => 0)
    if (ofOnes)
      for (let cell = 0; cell < product.data.length; cell++) product.data[cell] += ofOnes[cell % ofOnes.length]
    return product
  }
}
