// Direct TSQR once more, with the reader as the reducer: a window's result and its late parts make the whole window's.
import { analyze, needsOnesColumn } from '../analysis'
import { at, tabulate, timesOptional } from '../analysis/dense'
import { isCentred, uncentredFactor } from '../analysis/factors'
import { columnsOfParts } from '../analysis/most-cells'
import { recentre, summaryOfResult } from '../analysis/recentre'
import { regress } from '../analysis/regression'
import { type CentredSummary, merge } from '../analysis/summary'
import type { AnalysisOptions, WindowAnalysis } from '../analysis/types'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, allFinite, rowRange, toArray, transpose } from '../kernels/matrix'
import type { Manifest } from '../runs/run'
import type { DeviceResult } from '../serde/records/fleet'
import type { LatePart, LateQRows } from '../serde/records/late'
import type { Summary } from '../serde/records/pipeline'
import type { Result } from '../serde/records/published'
import { analysisOptionsOf } from '../topology/methods'
import { OVERFLOW } from '../topology/methods/method'
import { defaultFanIn } from '../topology/settings'
import type { QRecord } from './q-order'
import type { Spool } from '../input/files/io/spool'
import { type WholeResult, isKept, narrowedTo, withPart } from './merged-counts'

/** A window may have more parts than fit in memory, so each is loaded when it is needed. */
export interface StoredPart {
  load(): LatePart
  readonly pieces: readonly (() => LateQRows)[]
}

export function inMemory(part: LatePart): StoredPart {
  return { load: () => part, pieces: [] }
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
  /** Turns a record of the Q or U that was published on time into one of the whole window's. */
  readonly onTime?: (record: QRecord) => Promise<QRecord>
  /** Those of the late parts that were kept. */
  readonly late?: () => AsyncGenerator<QRecord>
}

/** A stack of late parts, or of such stacks. */
interface Stack {
  readonly members: readonly (StoredPart | Stack)[]
  readonly slices: () => readonly Matrix[] | undefined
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
    const { columns, summary } = part.load()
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

  let counted = narrowedTo(columns, onTime)
  const kept: StoredPart[] = []
  for (const each of stored) {
    const part = each.load()
    counted = withPart(counted, part)
    if (isKept(part, columns)) kept.push(each)
  }
  if (kept.length === 0 || onTime.error !== null) return { result: counted }

  const late = await mergeLate(kept, columns, context)
  const published = onTime.rows > 0 ? onTime.analysis : null
  const early = published ? [publishedSummary(onTime, published, context.exact)] : []
  const response = columns.find((name) => name === settings.regress) ?? null
  const options = { ...analysisOptionsOf(settings), columns, regress: response }
  const lateSummary = isCentred(options) ? late.summary : { ...late.summary, matrix: uncentredFactor(late.summary) }
  const { summary, slices } = await merge([...early, lateSummary], columns, kernels, true)
  if (!allFinite(summary.matrix.data)) return { result: { ...counted, error: OVERFLOW.error, analysis: null } }

  // A plain Q does not span the ones, so a regression with an intercept is fitted to the centred summaries.
  const fitsApart = needsOnesColumn(options) && !isCentred(options)
  const { error, analysis, toTall } = await analyze(
    summary,
    { ...options, regress: fitsApart ? null : response },
    null,
    kernels,
  )
  if (error !== null) return { result: { ...counted, error, analysis: null } }
  const regression = fitsApart
    ? await fitCentred(early, late.summary, options, analysis.warnings, context)
    : analysis.regression
  // What was said of too few rows or too low a rank may hold no longer.
  const wasAmple = onTime.rows > onTime.columns.length + 1 && published?.rank === onTime.columns.length
  const warnings = [...new Set([...(wasAmple ? published.warnings : []), ...analysis.warnings])]
  const drift = onTime.analysis?.drift ?? null
  const result = {
    ...counted,
    columnMeans: toArray(summary.mean),
    analysis: { ...analysis, regression, drift, warnings },
  }
  if (context.spool === undefined) return { result }

  const factors = await Promise.all(slices.map((slice) => timesOptional(slice, toTall, kernels)))
  const toWhole = published && (await transformOf(published, onTime.rows, factors[0], options, kernels))
  return {
    result,
    onTime: async (record) =>
      recordOf(record, (await toWhole?.(record.matrix)) ?? record.matrix, onTime.columns, columns),
    late: () => rowsBelow(late.stack, factors[early.length], columns, kernels),
  }
}

/** With its new rows of Q, and its rows of A, if it has them, in the whole window's columns. */
function recordOf(record: QRecord, matrix: Matrix, own: readonly string[], columns: readonly string[]): QRecord {
  return 'input' in record && record.input
    ? { ...record, matrix, input: columnsOf(record.input, own, columns) }
    : { ...record, matrix }
}

function columnsOf(matrix: Matrix, own: readonly string[], columns: readonly string[]): Matrix {
  const places = columns.map((name) => own.indexOf(name))
  return tabulate(matrix.rows, places.length, (i, j) => at(matrix, i, places[j]))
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
    summaries.push(below?.summary ?? summaryOfPart(parts[start].load()))
  }
  const { summary, slices } = await merge(summaries, columns, kernels, spool !== undefined)
  const place = (await spool?.put(slices)) ?? 0
  return { summary, stack: { members, slices: () => spool?.get(place) as Matrix[] | undefined } }
}

function summaryOfPart({ summary, columns }: LatePart): CentredSummary {
  return { ...(summary as Summary), columns, start: 0, end: 0 }
}

async function* rowsBelow(
  { members, slices }: Stack,
  above: Matrix,
  columns: readonly string[],
  kernels: Kernels,
): AsyncGenerator<QRecord> {
  for (const [i, slice] of slices()?.entries() ?? []) {
    const [member, factor] = [members[i], await kernels.multiply(slice, above)]
    if ('members' in member) {
      yield* rowsBelow(member, factor, columns, kernels)
      continue
    }
    const part = member.load()
    for (const load of member.pieces) {
      const piece = load()
      yield recordOf(piece, await kernels.multiply(piece.matrix, factor), part.columns, columns)
    }
  }
}

async function fitCentred(
  early: readonly CentredSummary[],
  late: CentredSummary,
  options: AnalysisOptions,
  warnings: string[],
  { kernels, exact }: MergeContext,
): Promise<WindowAnalysis['regression']> {
  const parts = [late]
  for (const part of early)
    parts.unshift({ ...part, matrix: exact?.matrix ?? (await recentre(part.matrix, part, kernels)) })
  const { summary } = await merge(parts, options.columns, kernels)
  return regress(summary, options.columns.indexOf(options.regress ?? ''), options, kernels, warnings)
}

/** A centred result's mean is rounded. The exact summary has what that left, in its first row. */
function publishedSummary(
  result: Result | DeviceResult,
  analysis: WindowAnalysis,
  exact: MergeContext['exact'],
): CentredSummary {
  const published = summaryOfResult(result, analysis)
  if (exact && analysis.pca) published.matrix.data.set(rowRange(exact.matrix, 0, 1).data)
  return { ...published, ...exact, matrix: published.matrix, columns: result.columns, start: 0, end: 0 }
}

async function transformOf(
  { r, v, pca }: WindowAnalysis,
  rows: number,
  slice: Matrix,
  { svd }: AnalysisOptions,
  kernels: Kernels,
): Promise<(tall: Matrix) => Promise<Matrix>> {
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
