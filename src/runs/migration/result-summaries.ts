// Earlier releases published no summaries. Their results hold enough to make one.
import { recentre, summaryOfResult } from '../../analysis/recentre'
import type { Kernels } from '../../kernels/kernels'
import { Cursor } from '../../log/cursor'
import type { LogReader, TopicPartition } from '../../log/log'
import { deviceResultFormat } from '../../serde/records/fleet'
import { type SchemaIds, resultFormat } from '../../serde/records/published'
import type { Entry } from '../../serde/records/summaries'
import type { Settings } from '../../topology/settings'
import { type Channel, type ChannelPartition, valueOf } from '../../topology/stage'

interface Run {
  readonly manifest: { readonly schemaIds: SchemaIds; readonly migratedAt?: number }
  readonly settings: Settings
  readonly channels: readonly Channel[]
  at(source: ChannelPartition): TopicPartition
}

type Window = Pick<Entry, 'device' | 'start' | 'end'>

/** Those of the wanted results that have no summary of their own. `centred` is false where digits may have been lost. */
export async function* summariesOfResults(
  { log, run, kernels }: { log: LogReader; run: Run; kernels: Kernels },
  isWanted: (window: Window) => boolean,
): AsyncGenerator<{ entries: Entry[]; centred: boolean }> {
  const { schemaIds, migratedAt = 0 } = run.manifest
  const end = run.channels.includes('summaries') ? migratedAt : undefined
  if (end === 0) return
  const results = run.at({ channel: 'results', partition: 0 })
  const cursor = new Cursor(log, results, await log.offsetOf(results, 'start'), { schemaIds, end, transient: true })
  for await (const records of cursor.batches()) {
    const entries: Entry[] = []
    let centred = true
    for (const record of records.filter(({ offset }) => offset < (end ?? Infinity))) {
      const result = (run.settings.fleet ? deviceResultFormat : resultFormat).read(valueOf(record), schemaIds)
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
