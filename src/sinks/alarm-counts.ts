import type { LogReader } from '../log/log'
import { batchesOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { Result, Scores, Share } from '../serde/records/published'
import { Panes } from '../topology/time/panes'

/**
 * Counts each window's alarms from the alarms topic, since a `Result` has no field for them. Windows must be asked for in
 * order. A window's alarms are committed before its result.
 */
export function alarmCounter(log: LogReader, run: Run): (result: Result) => Promise<number> {
  const [panes, byPane] = [new Panes(run.settings), new Map<number, number>()]
  /** For each partition, how far it has been read, and the records from there back that are still to be counted. */
  const readers: { offset: number; ahead: Scores[] }[] = []

  /** Alarms are in the order of their input records. Those beyond the share may be of late rows, whose parts count them. */
  async function readPast({ partition, lastOffset }: Share, fromMs: number): Promise<void> {
    const reader = (readers[partition] ??= { offset: 0, ahead: [] })
    const offset = Math.max(reader.offset, await log.offsetOf(run.at({ channel: 'alarms', partition }), 'start'))
    for (const batches = batchesOf(log, run, 'alarms', { partition, offset }); ;) {
      if (reader.ahead.length === 0) {
        const { done, value: batch } = await batches.next()
        if (done) return
        reader.offset = batch[batch.length - 1].offset + 1
        reader.ahead = batch.map(({ value }) => value).reverse()
      }
      if (reader.ahead[reader.ahead.length - 1].offset > lastOffset) return
      for (const pane of reader.ahead.pop()?.scores.map(({ timeMs }) => panes.paneOf(timeMs)) ?? [])
        if (pane >= fromMs) byPane.set(pane, (byPane.get(pane) ?? 0) + 1)
    }
  }

  return async ({ start, end, partitions }) => {
    const from = start ?? -Infinity
    await Promise.all(partitions.map((share) => readPast(share, from)))
    let alarms = 0
    for (const [pane, count] of byPane) {
      if (pane >= (end ?? Infinity)) continue
      if (pane >= from) alarms += count
      if (pane < from || run.settings.cumulative) byPane.delete(pane)
    }
    // Every later cumulative window holds all these panes, so one count serves for them.
    if (run.settings.cumulative) byPane.set(from, alarms)
    return alarms
  }
}
