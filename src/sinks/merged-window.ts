// Direct TSQR once more, with the reader as the reducer: a window's result and its late parts make the whole window's.
import { analyze } from '../analysis/analyze'
import { at, tabulate, timesOptional } from '../analysis/dense'
import { recentre, summaryOfResult } from '../analysis/recentre'
import { regress } from '../analysis/regression'
import { type CentredSummary, isCentred, merge, needsOnesColumn, uncentredFactor } from '../analysis/summary'
import type { WindowAnalysis } from '../analysis/types'
import type { Spool } from '../input/files/io/spool'
import type { Kernels } from '../kernels/kernels'
import { type Matrix, allFinite, rowRange, toArray, transpose } from '../kernels/matrix'
import type { Published } from '../runs/published'
import type { Manifest } from '../runs/run'
import type { LatePart } from '../serde/records/late'
import type { Summary } from '../serde/records/pipeline'
import { chunks } from '../support/chunks'
import { analysisOptionsOf } from '../topology/methods'
import { OVERFLOW } from '../topology/methods/method'
import { defaultFanIn } from '../topology/settings'
import { type OnTime, type StoredPart, type WholeResult, countParts, emptyResult } from './merged-counts'
import type { QRecord } from './q-order'

interface Merger {
  readonly manifest: Manifest
  readonly kernels: Kernels
  /** Where the factors wait. Without it none are made. */
  readonly spool?: Spool
  /** The centred summary of the rows that came on time, with more digits than their result has. */
  readonly exact?: Summary
}

export interface WholeWindow {
  /** As it was published on time. */
  readonly published: OnTime
  readonly result: WholeResult
  /** A device's Q, where that has been sorted too. */
  readonly q?: Iterable<Published<'q'>>
  /** Turns a record of the Q or U that was published on time into one of the whole window's. */
  readonly onTime?: (record: QRecord) => Promise<QRecord>
  /** Those of the late parts that were kept. */
  readonly late?: () => AsyncGenerator<QRecord>
}

type Merging = Merger & { readonly columns: readonly string[] }

/** Some late parts. `rows` gives their records of Q, each times its slice of what lies above. */
interface Stack {
  readonly summary: CentredSummary
  readonly rows: (above: Matrix) => AsyncGenerator<QRecord>
}

/** The whole window's result, from parts that are at hand. */
export async function mergeParts(onTime: OnTime | undefined, parts: LatePart[], by: Merger): Promise<WholeResult> {
  const stored = parts.map((part) => ({ load: () => part, pieces: [] }))
  return (await mergeWindow(onTime, stored, by)).result
}

/** A window whose rows all came late has no result on time. */
export async function mergeWindow(onTime: OnTime | undefined, stored: StoredPart[], by: Merger): Promise<WholeWindow> {
  const { manifest, kernels, exact, spool } = by
  const published = onTime ?? emptyResult(stored[0].load(), manifest, kernels.name)
  const [counted, kept] = countParts(published, stored, manifest)
  const [{ settings }, { columns }] = [manifest, counted]
  const failed = (error: string): WholeWindow => ({ published, result: { ...counted, error, analysis: null } })
  if (kept.length === 0 || published.error !== null) return { published, result: counted }

  const late = await mergeLate(kept, { ...by, columns })
  const own = published.rows > 0 ? published.analysis : null
  const early = own ? [publishedSummary(published, own, exact)] : []
  const response = columns.find((name) => name === settings.regress) ?? null
  const options = { ...analysisOptionsOf(settings), columns, regress: response }
  const lateSummary = isCentred(options) ? late.summary : { ...late.summary, matrix: uncentredFactor(late.summary) }
  const { summary, slices } = await merge([...early, lateSummary], columns, kernels, true)
  if (!allFinite(summary.matrix.data)) return failed(OVERFLOW.error)

  // A plain Q does not span the ones, so a regression with an intercept is fitted to the centred summaries.
  const fitsApart = needsOnesColumn(options) && !isCentred(options)
  const asked = { ...options, regress: fitsApart ? null : response }
  const { error, analysis, toTall } = await analyze(summary, asked, null, kernels)
  if (error !== null) return failed(error)
  let { regression } = analysis
  if (fitsApart) {
    for (const [i, part] of early.entries())
      early[i] = { ...part, matrix: exact?.matrix ?? (await recentre(part.matrix, part, kernels)) }
    const centred = await merge([...early, late.summary], columns, kernels)
    regression = await regress(centred.summary, columns.indexOf(response ?? ''), options, kernels, analysis.warnings)
  }
  // What was said of too few rows or too low a rank may hold no longer.
  const wasAmple = published.rows > published.columns.length + 1 && own?.rank === published.columns.length
  const warnings = [...new Set([...(wasAmple ? own.warnings : []), ...analysis.warnings])]
  const whole = { ...analysis, regression, drift: published.analysis?.drift ?? null, warnings }
  const result = { ...counted, columnMeans: toArray(summary.mean), analysis: whole }
  if (spool === undefined) return { published, result }

  const factors = await Promise.all(slices.map((slice) => timesOptional(slice, toTall, kernels)))
  const toWhole = own && (await transformOf(own, published.rows, factors[0], by))
  const ofOnTime = async (record: QRecord): Promise<QRecord> =>
    recordOf(record, (await toWhole?.(record.matrix)) ?? record.matrix, published.columns, columns)
  return { published, result, onTime: ofOnTime, late: () => late.rows(factors[early.length]) }
}

/** With its new rows of Q, and its rows of A, if it has them, in the whole window's columns. */
function recordOf(record: QRecord, matrix: Matrix, own: readonly string[], columns: readonly string[]): QRecord {
  const input = 'input' in record && record.input
  if (!input) return { ...record, matrix }
  const places = columns.map((name) => own.indexOf(name))
  return { ...record, matrix, input: tabulate(input.rows, places.length, (i, j) => at(input, i, places[j])) }
}

/** In a tree, whose slices wait in the spool. */
async function mergeLate(parts: readonly StoredPart[], merging: Merging): Promise<Stack> {
  const { columns, kernels, spool } = merging
  const fanIn = defaultFanIn(columns.length + 1)
  let share = 1
  while (share * fanIn < parts.length) share *= fanIn
  const [summaries, below]: [CentredSummary[], Stack['rows'][]] = [[], []]
  for (const some of chunks(parts, share)) {
    const member = share > 1 ? await mergeLate(some, merging) : stackOf(some[0], merging)
    summaries.push(member.summary)
    below.push(member.rows)
  }
  const { summary, slices } = await merge(summaries, columns, kernels, spool !== undefined)
  const place = spool?.put(slices) ?? 0
  async function* rows(above: Matrix): AsyncGenerator<QRecord> {
    for (const [i, slice] of (spool?.get(place) as Matrix[]).entries())
      yield* below[i](await kernels.multiply(slice, above))
  }
  return { summary, rows }
}

function stackOf(part: StoredPart, { columns, kernels }: Merging): Stack {
  const { summary, columns: own } = part.load()
  async function* rows(above: Matrix): AsyncGenerator<QRecord> {
    const { columns: names } = part.load()
    for (const load of part.pieces) {
      const piece = load()
      yield recordOf(piece, await kernels.multiply(piece.matrix, above), names, columns)
    }
  }
  return { summary: { ...(summary as Summary), columns: own, start: 0, end: 0 }, rows }
}

/** A centred result's mean is rounded. The exact summary has what that left, in its first row. */
function publishedSummary(result: OnTime, analysis: WindowAnalysis, exact?: Summary): CentredSummary {
  const published = summaryOfResult(result, analysis)
  if (exact && analysis.pca) published.matrix.data.set(rowRange(exact.matrix, 0, 1).data)
  return { ...published, ...exact, matrix: published.matrix, columns: result.columns, start: 0, end: 0 }
}

/** What turns the published Q or U of so many rows into the whole window's, given its slice of the stack's. */
async function transformOf({ r, v, pca }: WindowAnalysis, rows: number, slice: Matrix, by: Merger) {
  const { manifest, kernels } = by
  let factor = pca ? rowRange(slice, 1, slice.rows) : slice
  // U is Q times the small U, and that is the Q of R·V.
  if (manifest.settings.svd && v && r.rows > 0)
    factor = await kernels.multiply(transpose((await kernels.qr(await kernels.multiply(r, v))).q), factor)
  const ofOnes = pca && rowRange(slice, 0, 1).data.map((x) => x / Math.sqrt(rows))
  return async (tall: Matrix): Promise<Matrix> => {
    const product =
      tall.columns > 0 ? await kernels.multiply(tall, factor) : tabulate(tall.rows, slice.columns, () => 0)
    if (ofOnes)
      for (let cell = 0; cell < product.data.length; cell++) product.data[cell] += ofOnes[cell % ofOnes.length]
    return product
  }
}
