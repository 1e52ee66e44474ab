// Walks a run's history from the top, and goes down only where a rollup straddles an edge of what is asked.
import type { Kernels } from '../kernels/kernels'
import { readRange } from '../log/cursor'
import type { Log } from '../log/log'
import { summariesOfResults } from '../runs/migration/steps/result-summaries'
import type { Run } from '../runs/run'
import { readCheckpoint } from '../runtime/checkpoint-view'
import { type Cover, type Entry, type Summaries, entriesOf, summariesFormat } from '../serde/records/summaries'
import { sliceLengths } from '../topology/history-levels'
import { type RangeReader, readCovered, sourcesOf } from '../topology/history/covers'
import { rootOf } from '../topology/history/rollup'
import { valueOf } from '../topology/stage'

export interface HistorySource {
  readonly log: Log
  readonly run: Run
  readonly kernels: Kernels
  readonly signal?: AbortSignal
  /** Told how many rows have been taken in so far. */
  readonly onProgress?: (rows: number) => void
  readonly onWarning?: (message: string) => void
}

/** The windows that start in a span, of some devices. No summary that is taken has windows of two periods. */
export interface Selection {
  readonly from: number
  readonly to: number
  readonly hasDevice: (device: string) => boolean
  readonly periodOf: (timeMs: number) => number
}

/** Gives each selected part once, alone or in a rollup. Resolves with whether all had been centred as they were factored. */
export async function scan(
  source: HistorySource,
  { from, to, hasDevice, periodOf }: Selection,
  onEntries: (entries: readonly Entry[]) => Promise<void> | void,
): Promise<{ centred: boolean }> {
  const { log, run, signal, onProgress } = source
  const lastStart = ({ end }: Pick<Entry, 'end'>): number => end - (run.settings.windowMs ?? 0)
  const isWanted = (entry: Pick<Entry, 'device' | 'start' | 'end'>): boolean =>
    entry.start < to && lastStart(entry) >= from && hasDevice(entry.device)
  const isWhole = (entry: Entry): boolean =>
    entry.start >= from && lastStart(entry) < to && periodOf(entry.start) === periodOf(lastStart(entry))
  let rows = 0
  async function take(entries: readonly Entry[]): Promise<void> {
    signal?.throwIfAborted()
    await onEntries(entries)
    for (const entry of entries) rows += entry.rows
    onProgress?.(rows)
  }

  let centred = true
  for await (const batch of summariesOfResults(source, isWanted)) {
    centred &&= batch.centred
    await take(batch.entries)
  }
  if (!run.channels.includes('summaries')) return { centred }

  // The checkpoint fixes one moment of the tree. What later rollups merge is read from below them.
  const task = { stage: 'rollup', partition: 0 } as const
  const checkpoint = run.channels.includes('rollups') ? await readCheckpoint(log, run, task) : null
  const root = checkpoint ? rootOf(checkpoint) : { sequence: 0, covers: [] }
  const read: RangeReader = (at, range) => readRange(log, run.at(at), range)
  const below: Cover[] = [...root.covers]
  async function visit(record: Summaries, entries: readonly Entry[]): Promise<void> {
    if (record.covers.length > 0 && record.sequence >= root.sequence) return
    const wanted = entries.filter(isWanted)
    if (wanted.every(isWhole)) await take(wanted)
    else below.push(...record.covers)
  }
  for (const [level, sliceMs] of [...sliceLengths(run.settings).entries()].reverse()) {
    const covers = below.filter((cover) => cover.level === level && cover.start < to && cover.start + sliceMs > from)
    for await (const { record, entries } of readCovered(covers, sliceMs, read)) await visit(record, entries)
    for (const at of level === 0 || root.sequence > 0 ? sourcesOf(level, run.settings) : []) {
      const isOwn = ({ channel, partition }: typeof at): boolean => channel === at.channel && partition === at.partition
      const { restoreFrom = 0, processedTo = 0 } = checkpoint?.positions.find(isOwn) ?? {}
      for await (const records of read(at, { from: restoreFrom, to: Infinity, bytes: Infinity })) {
        for (const stored of records.filter(({ offset, lastOffset }) => (lastOffset ?? offset) >= processedTo)) {
          const record = summariesFormat.decode(valueOf(stored))
          await visit(record, entriesOf(record))
        }
      }
    }
  }
  return { centred }
}
