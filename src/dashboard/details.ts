// Answers that take some work, and so are made only when they are asked for.
import { thinSvd } from '../analysis/dense'
import { count } from '../cli/format'
import { compareRun } from '../history/compare'
import { queryRun } from '../history/query'
import type { HistorySource } from '../history/scan'
import type { Kernels } from '../kernels/kernels'
import { toRows } from '../kernels/matrix'
import type { WholeResult } from '../sinks/merged-counts'
import { UsageError, refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { rounded } from './series'
import type { Question, Ranking, WindowDetail } from './view'

const COMPONENTS_SHOWN = 12

export async function windowDetail(result: WholeResult, kernels: Kernels): Promise<WindowDetail> {
  const { start, end, rows, rejected, late = 0, leftOut = 0, columns, error, analysis } = result
  const absent = 'absent' in result ? result.absent : []
  // Without --svd or centring a result has no V, but R has the same right singular vectors as A.
  const v = analysis && (analysis.v ?? (await thinSvd(analysis.r, kernels)).v)
  const notes = [
    error !== null && `Failed: ${error}`,
    absent.length > 0 && `Absent: ${absent.join(', ')}.`,
    leftOut > 0 && `Left out, for want of some columns: ${count(leftOut, 'late row')}.`,
  ].filter((note) => note !== false)
  const numbers = numbersOf({ ...analysis, v: v ? toRows(v) : [] }, notes)
  return { start: isoTime(start), end: isoTime(end), rows, rejected, late, columns, ...numbers }
}

/** The standardized rows of a span: one device's, or all devices' pooled. */
export async function spanDetail(source: HistorySource, question: Question): Promise<WindowDetail> {
  const { key } = question
  // A device's name may hold a *, and so match others too.
  const devices = key === undefined ? {} : { keys: [key], eachKey: true }
  for await (const result of queryRun(source, { ...spanOf(question), ...devices, standardize: true })) {
    const { window, rows, columns, error } = result
    const numbers = numbersOf(result, error === undefined ? [] : [`Failed: ${error}`])
    if (result.key === key) return { ...window, rows, rejected: 0, late: 0, columns, ...numbers }
  }
  throw new UsageError('No window of this device starts in the span.')
}

/** Every device, the least like its peers first. */
export async function rankDevices(source: HistorySource, question: Question): Promise<Ranking> {
  const notes: string[] = []
  const ranked = await compareRun({ ...source, onWarning: (note) => notes.push(note) }, spanOf(question))
  const rows = ranked.map(({ key, distance, description }, i) => ({ key, place: i + 1, distance, description }))
  return { devices: rows.length, matching: rows.length, rows, notes }
}

function spanOf(question: Question): { from?: number; to?: number } {
  const [from, to] = [question.from, question.to].map((time) => (time === undefined ? undefined : Date.parse(time)))
  refuse(Number.isNaN(from) || Number.isNaN(to), 'The ends of a span are times, such as 2024-03-01T12:00:00Z.')
  return { from, to }
}

interface Numbers extends Partial<Pick<WindowDetail, 'rank' | 'condition'>> {
  readonly singularValues?: readonly number[] | null
  readonly v?: readonly (readonly number[])[]
  readonly stuck?: readonly string[]
  readonly collinear?: readonly (readonly string[])[]
  readonly warnings?: readonly string[]
}

function numbersOf(numbers: Numbers, notes: readonly string[]) {
  const { singularValues, rank = null, condition = null, v = [], stuck = [], collinear = [], warnings = [] } = numbers
  return {
    singularValues: singularValues?.map(rounded) ?? [],
    rank,
    condition,
    loadings: v.map((row) => row.slice(0, COMPONENTS_SHOWN).map((value) => Number(value.toFixed(3)))),
    notes: [
      ...notes,
      ...(stuck.length > 0 ? [`Stuck: ${stuck.join(', ')}.`] : []),
      ...collinear.map((group) => `Nearly dependent: ${group.join(', ')}.`),
      ...warnings,
    ],
  }
}
