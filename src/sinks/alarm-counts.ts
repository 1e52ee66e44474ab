import type { LogReader } from '../log/log'
import { batchesOf } from '../runs/published'
import type { Run } from '../runs/run'
import type { Result, Scores } from '../serde/records/published'
import { Panes } from '../topology/time/panes'

/** Counts each window's alarms from the alarms topic, since a `Result` has no field for them. */
export class AlarmCounts {
  private readonly panes: Panes
  private readonly byPane = new Map<number, number>()
  /** For each partition, how far it has been read, and the records from there back that are still to be counted. */
  private readonly readers: { offset: number; ahead: Scores[] }[] = []

  constructor(
    private readonly log: LogReader,
    private readonly run: Run,
  ) {
    this.panes = new Panes(run.settings)
  }

  /** Windows must be asked for in order. A window's alarms are committed before its result. */
  async of({ start, end, partitions }: Result): Promise<number> {
    const from = start ?? -Infinity
    for (const pane of this.byPane.keys()) if (pane < from) this.byPane.delete(pane)
    await Promise.all(partitions.map(({ partition, lastOffset }) => this.readPast(partition, lastOffset, from)))
    let alarms = 0
    for (const [pane, count] of this.byPane) {
      if (pane >= (end ?? Infinity)) continue
      alarms += count
      if (this.run.settings.cumulative) this.byPane.delete(pane)
    }
    // Every later cumulative window holds all these panes, so one count serves for them.
    if (this.run.settings.cumulative) this.byPane.set(from, alarms)
    return alarms
  }

  /** Alarms are in the order of their input records. Those beyond this one may be of late rows, whose parts count them. */
  private async readPast(partition: number, inputOffset: number, fromMs: number): Promise<void> {
    const { log, run } = this
    const reader = (this.readers[partition] ??= { offset: 0, ahead: [] })
    const offset = Math.max(reader.offset, await log.offsetOf(run.at({ channel: 'alarms', partition }), 'start'))
    const batches = batchesOf(log, run, 'alarms', { partition, offset })
    for (;;) {
      if (reader.ahead.length === 0) {
        const { done, value: batch } = await batches.next()
        if (done) return
        reader.offset = batch[batch.length - 1].offset + 1
        reader.ahead = batch.map(({ value }) => value).reverse()
      }
      if (reader.ahead[reader.ahead.length - 1].offset > inputOffset) return
      for (const pane of reader.ahead.pop()?.scores.map(({ timeMs }) => this.panes.paneOf(timeMs)) ?? [])
        if (pane >= fromMs) this.byPane.set(pane, (this.byPane.get(pane) ?? 0) + 1)
    }
  }
}
