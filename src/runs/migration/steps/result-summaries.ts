// Earlier releases published no summaries. Their results hold enough to make one.
import { recentre, summaryOfResult } from '../../../analysis/recentre'
import type { Kernels } from '../../../kernels/kernels'
import type { LogReader } from '../../../log/log'
import type { Entry } from '../../../serde/records/summaries'
import { batchesOf } from '../../published'
import type { Run } from '../../run'

export type Window = Pick<Entry, 'device' | 'start' | 'end'>
/** One that was stored `uncentred` may have lost digits. */
export type StoredEntry = Entry & { readonly uncentred?: boolean }

/** Those of the wanted results that have no summary of their own. */
export async function* summariesOfResults(
  { log, run, kernels }: { log: LogReader; run: Run; kernels: Kernels },
  isWanted: (window: Window) => boolean,
): AsyncGenerator<StoredEntry[]> {
  const end = run.channels.includes('summaries') ? (run.manifest.migratedAt ?? 0) : undefined
  if (end === 0) return
  for await (const records of batchesOf(log, run, 'results', { end, transient: true })) {
    const entries: StoredEntry[] = []
    for (const { value: result } of records) {
      const { rows, columns, analysis } = result
      const window = { device: 'key' in result ? result.key : '', start: result.start ?? 0, end: result.end ?? 0 }
      if (analysis === null || rows === 0 || !isWanted(window)) continue
      const stats = summaryOfResult(result, analysis)
      const matrix = analysis.pca ? stats.matrix : await recentre(analysis.r, stats, kernels)
      const [recordBytes, uncentred] = [records.length * (1000 + matrix.data.byteLength), analysis.pca === null]
      entries.push({ ...window, columns, rows, parts: 1, recordBytes, uncentred, unpack: () => ({ ...stats, matrix }) })
    }
    yield entries
  }
}
