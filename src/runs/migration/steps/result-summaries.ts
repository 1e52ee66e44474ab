// Earlier releases published no summaries. Their results hold enough to make one.
import { recentre, summaryOfResult } from '../../../analysis/recentre'
import type { Kernels } from '../../../kernels/kernels'
import type { LogReader } from '../../../log/log'
import type { Entry } from '../../../serde/records/summaries'
import { batchesOf } from '../../published'
import type { Run } from '../../run'

type Window = Pick<Entry, 'device' | 'start' | 'end'>

/** Those of the wanted results that have no summary of their own. `centred` is false where digits may have been lost. */
export async function* summariesOfResults(
  { log, run, kernels }: { log: LogReader; run: Run; kernels: Kernels },
  isWanted: (window: Window) => boolean,
): AsyncGenerator<{ entries: Entry[]; centred: boolean }> {
  const end = run.channels.includes('summaries') ? (run.manifest.migratedAt ?? 0) : undefined
  if (end === 0) return
  for await (const records of batchesOf(log, run, 'results', { end, transient: true })) {
    const entries: Entry[] = []
    let centred = true
    for (const { value: result } of records) {
      const { rows, columns, analysis } = result
      const window = { device: 'key' in result ? result.key : '', start: result.start ?? 0, end: result.end ?? 0 }
      if (analysis === null || rows === 0 || !isWanted(window)) continue
      const stats = summaryOfResult(result, analysis)
      const matrix = analysis.pca ? stats.matrix : await recentre(analysis.r, stats, kernels)
      centred &&= analysis.pca !== null
      const recordBytes = records.length * (1000 + matrix.data.byteLength)
      entries.push({ ...window, columns, rows, parts: 1, recordBytes, unpack: () => ({ ...stats, matrix }) })
    }
    yield { entries, centred }
  }
}
