import { loadKernels } from '../kernels/variants'
import { type DeviceScores, deviceScoresFormat } from '../serde/records/detection'
import { latePartsFormat } from '../serde/records/late'
import { deadLetterFormat } from '../serde/records/published'
import { resultFormatOf } from '../sinks/published'
import { systemClock } from '../support/clock'
import { Pulse } from './pulse'
import { Rejects } from './rejects'
import { SensorSeries } from './series'
import { SharedRead } from './shared-read'
import { Tail, type TailSource } from './tail'
import type { Outline } from './view'
import { WindowHistory } from './window-history'

/** Other devices' records are passed over undecoded, so this much is quick to read. */
const BACKLOG_MIB = 512
/** For a channel whose every record is decoded. */
export const DECODED_MIB = 64

export interface History {
  readonly windows: WindowHistory
  readonly sensors: SensorSeries
  readonly rejects: Rejects
  readonly pulse: Pulse
}

/**
 * The histories of a few devices, read in one pass. Keeping every device's would take too much memory.
 * A run without --by has one, whose key is empty.
 */
export class Histories {
  readonly byKey = new Map<string, History>()
  /** The results come first. */
  readonly tails
  /** To be refreshed once the tails have been read. */
  readonly merging = new SharedRead(async () => {
    for (const { windows } of this.byKey.values()) await windows.merge(loadKernels().kernels, !this.tails[0].skipped)
    return true
  }, systemClock)

  constructor(source: TailSource, wanted: readonly string[], { axis, by }: Outline) {
    for (const key of wanted)
      this.byKey.set(key, {
        windows: new WindowHistory(source),
        sensors: new SensorSeries(axis),
        rejects: new Rejects(),
        pulse: new Pulse(),
      })
    const keys = by === null ? undefined : new Set(wanted)
    const heardFrom = (
      key: Buffer | string | null,
      writtenMs: number,
      scores?: DeviceScores['scores'],
    ): History | undefined => {
      const history = this.byKey.get(keys ? String(key) : '')
      history?.pulse.beat(writtenMs, scores)
      return history
    }
    this.tails = [
      new Tail(source, {
        keys,
        channel: 'results',
        format: resultFormatOf(source.run),
        backlogMib: BACKLOG_MIB,
        take: (result, { key, offset, timeMs }) => heardFrom(key, timeMs)?.windows.onTime.add(result, offset),
      }),
      new Tail(source, {
        channel: 'dead-letters',
        format: deadLetterFormat,
        backlogMib: DECODED_MIB,
        take: (letter, { timeMs }) => heardFrom(letter.key, timeMs)?.rejects.add(letter, timeMs),
      }),
      new Tail(source, {
        channel: 'late',
        format: latePartsFormat,
        backlogMib: DECODED_MIB,
        take: ({ parts }, { timeMs }) => parts.forEach((part) => heardFrom(part.key, timeMs)?.windows.addLate(part)),
      }),
      new Tail(source, {
        keys,
        channel: 'scores',
        format: deviceScoresFormat,
        backlogMib: keys ? BACKLOG_MIB : DECODED_MIB,
        take: (record, { timeMs }) => heardFrom(record.key, timeMs, record.scores)?.sensors.add(record),
      }),
    ].slice(0, source.run.settings.fleet ? undefined : -1)
  }
}
