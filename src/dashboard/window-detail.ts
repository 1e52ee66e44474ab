import { leadingColumns, thinSvd } from '../analysis/dense'
import type { Kernels } from '../kernels/kernels'
import { toRows } from '../kernels/matrix'
import { Cursor } from '../log/cursor'
import { type LogReader, OffsetGoneError } from '../log/log'
import type { Run } from '../runs/run'
import type { DeviceResult } from '../serde/records/fleet'
import type { Result } from '../serde/records/published'
import { resultFormatOf } from '../sinks/published'
import { isoTime } from '../support/iso-time'
import { valueOf } from '../topology/stage'
import type { WindowDetail } from './view'
import { rounded } from './series'

const COMPONENTS_SHOWN = 12

/** Null if no result begins at this offset. */
export async function readDetail(
  log: LogReader,
  run: Run,
  offset: number,
  kernels: Kernels,
): Promise<WindowDetail | null> {
  const { schemaIds } = run.manifest
  try {
    const records = await new Cursor(log, run.at({ channel: 'results', partition: 0 }), offset, { schemaIds }).next()
    const record = records?.at(0)
    return record?.offset === offset
      ? await detailOf(resultFormatOf(run).read(valueOf(record), schemaIds), kernels)
      : null
  } catch (error) {
    if (error instanceof OffsetGoneError) return null
    throw error
  }
}

async function detailOf(result: Result | DeviceResult, kernels: Kernels): Promise<WindowDetail> {
  const { start, end, rows, rejected, columns, error, analysis } = result
  const absent = 'absent' in result ? result.absent : []
  // Without --svd or centring a result has no V, but R has the same right singular vectors as A.
  const v = analysis && (analysis.v ?? (await thinSvd(analysis.r, kernels)).v)
  const leading = v ? toRows(leadingColumns(v, Math.min(COMPONENTS_SHOWN, v.columns))) : []
  return {
    start: isoTime(start),
    end: isoTime(end),
    rows,
    rejected,
    columns,
    singularValues: analysis?.singularValues.map(rounded) ?? [],
    rank: analysis?.rank ?? null,
    condition: analysis?.condition ?? null,
    loadings: leading.map((row) => row.map((value) => Number(value.toFixed(3)))),
    notes: [
      ...(error === null ? [] : [`Failed: ${error}`]),
      ...(absent.length > 0 ? [`Absent: ${absent.join(', ')}.`] : []),
      ...(analysis?.stuck.length ? [`Stuck: ${analysis.stuck.join(', ')}.`] : []),
      ...(analysis?.collinear.map((group) => `Nearly dependent: ${group.join(', ')}.`) ?? []),
      ...(analysis?.warnings ?? []),
    ],
  }
}
