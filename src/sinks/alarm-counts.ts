import { Cursor } from '../log/cursor'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { type Result, type Scores, scoresFormat } from '../serde/records/published'
import { valueOf } from '../topology/stage'
import { Panes } from '../topology/time/panes'

/** Counts each window's alarms from the alarms topic, since a `Result` has no field for them. */
export class AlarmCounts {
  private readonly panes: Panes
  private readonly byPane = new Map<number, number>()
  /** For each partition, how far it has been read, and the records from there back that are still to be counted. */
  private readonly readers = new Map<number, { position: number; ahead: Scores[] }>()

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
    const { schemaIds } = this.run.manifest
    const at = this.run.at({ channel: 'alarms', partition })
    const reader = this.readers.get(partition) ?? { position: 0, ahead: [] }
    this.readers.set(partition, reader)
    const cursor = new Cursor(this.log, at, Math.max(reader.position, await this.log.offsetOf(at, 'start')), {
      schemaIds,
    })
    for (;;) {
      if (reader.ahead.length === 0)
        reader.ahead = ((await cursor.next()) ?? [])
          .map((record) => scoresFormat.read(valueOf(record), schemaIds))
          .reverse()
      const next = reader.ahead.at(-1)
      if (next === undefined || next.offset > inputOffset) break
      reader.ahead.pop()
      for (const pane of next.scores.map(({ timeMs }) => this.panes.paneOf(timeMs)))
        if (pane >= fromMs) this.byPane.set(pane, (this.byPane.get(pane) ?? 0) + 1)
    }
    reader.position = cursor.position
  }
}
