// A single matrix fills nothing in, so by default it has the columns that keep the most cells of a sample.
import { columnsOfRows } from '../../analysis/most-cells'
import type { ScoreModel } from '../../analysis/types'
import type { ResultOptions } from '../../config/options'
import { type InputShape, resolveSettings } from '../../config/resolve'
import { fromRows } from '../../kernels/matrix'
import type { Settings } from '../../topology/settings'

export const JUDGED_ROWS = 2000

/**
 * A run's settings, and its input with the columns that cost more than they bring marked `sparse`.
 * @param sample Gives rows in the columns of its settings. It is called only if the user has left the choice open.
 */
export async function settleColumns(
  choices: ResultOptions,
  found: InputShape,
  baseline: ScoreModel | null,
  sample: (settings: Settings) => Promise<ArrayLike<number>[]>,
): Promise<{ shape: InputShape; settings: Settings }> {
  const settings = resolveSettings(choices, found, baseline)
  if (choices.columns ?? baseline ?? settings.fleet) return { shape: found, settings }
  const names = settings.layout.columns
  const kept = columnsOfRows(fromRows(await sample(settings), names.length), (j) => names[j] === settings.regress)
  const dropped = new Set(names.filter((_, j) => !kept.columns.includes(j)))
  const sourceColumns = found.sourceColumns.map((each) =>
    dropped.has(each.name) ? { ...each, kind: 'sparse' as const } : each,
  )
  const shape = { ...found, sourceColumns }
  return { shape, settings: resolveSettings(choices, shape, baseline) }
}
