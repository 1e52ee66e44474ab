import { deviceScoresFormat } from '../serde/records/detection'
import { deadLetterFormat } from '../serde/records/published'
import { resultFormatOf } from '../sinks/published'
import { Rejects } from './rejects'
import { SensorSeries, WindowSeries } from './series'
import { Tail, type TailSource } from './tail'
import type { Outline } from './view'

/** Other devices' records are passed over undecoded, so this much is quick to read. */
const BACKLOG_MIB = 512
/** For a channel whose every record is decoded. */
export const DECODED_MIB = 64

export interface History {
  readonly windows: WindowSeries
  readonly sensors: SensorSeries
  readonly rejects: Rejects
}

/**
 * The histories of a few devices, read in one pass. Keeping every device's would take too much memory.
 * A run without --by has one, whose key is empty.
 */
export class Histories {
  readonly byKey = new Map<string, History>()
  /** The results come first. */
  readonly tails

  constructor(source: TailSource, wanted: readonly string[], { axis, by }: Outline) {
    for (const key of wanted)
      this.byKey.set(key, { windows: new WindowSeries(), sensors: new SensorSeries(axis), rejects: new Rejects() })
    const keys = by === null ? undefined : new Set(wanted)
    const of = (key: Buffer | string | null): History | undefined => this.byKey.get(keys ? String(key) : '')
    this.tails = [
      new Tail(source, {
        keys,
        channel: 'results',
        format: resultFormatOf(source.run),
        backlogMib: BACKLOG_MIB,
        take: (result, { key, offset }) => of(key)?.windows.add(result, offset),
      }),
      new Tail(source, {
        channel: 'dead-letters',
        format: deadLetterFormat,
        backlogMib: DECODED_MIB,
        take: (letter, { timeMs }) => of(letter.key)?.rejects.add(letter, timeMs),
      }),
      new Tail(source, {
        keys,
        channel: 'scores',
        format: deviceScoresFormat,
        backlogMib: keys ? BACKLOG_MIB : DECODED_MIB,
        take: (scores) => of(scores.key)?.sensors.add(scores),
      }),
    ].slice(0, source.run.settings.fleet ? 3 : 2)
  }
}
