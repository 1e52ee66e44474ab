import type { Merged } from '../../../analysis/summary'
// R blocks are decoded into pooled memory. All that the reducing stages need to know of that is here.
import { copyOf, releaseAll } from '../../../kernels/matrix'
import type { Summary } from '../../../serde/records/pipeline'
import type { StageContext } from '../../stage'
import { mergeAll } from './merging'

type Holder = { readonly summary: Summary }

export function discard(blocks: readonly Holder[]): void {
  releaseAll(blocks.map(({ summary }) => summary.matrix))
}

/** Merges the blocks, which it uses up. The slices last only while `use` runs; the summary may be kept. */
export async function consume<T>(
  blocks: readonly Holder[],
  context: StageContext,
  use: (merged: Merged | null) => T | Promise<T>,
): Promise<T> {
  const parts = blocks.map(({ summary }) => summary)
  const merged = await mergeAll(parts, context)
  if (merged === null) return use(null)
  const summary = { ...merged.summary, matrix: copyOf(merged.summary.matrix) }
  discard([...blocks, merged])
  const result = await use({ ...merged, summary })
  if (merged.q) releaseAll([merged.q])
  return result
}
