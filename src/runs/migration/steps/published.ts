// What an earlier release has published decides about the rows that are read again.
import { Cursor } from '../../../log/cursor'
import type { Log } from '../../../log/log'
import { type Incident, deviceScoresFormat, incidentFormat } from '../../../serde/records/detection'
import { type DeadLetter, type PublishedFormat, deadLetterFormat } from '../../../serde/records/published'
import { type ChannelPartition, valueOf } from '../../../topology/stage'
import type { Run } from '../../run'
import type { OldShard } from './old-shard'

/** A task may have moved between hosts whose clocks differ. */
const CLOCK_SLACK_MS = 600_000

export interface Published {
  readonly letters: DeadLetter[]
  /** The time of its last score, if it has had one lately. */
  scoredMs: number | null
  /** The last record of each. */
  readonly incidents: Map<string, Incident>
}

/** The records that were written from this time on. */
export async function* recordsOf<T extends object>(
  log: Log,
  run: Run,
  source: ChannelPartition,
  format: PublishedFormat<T>,
  fromMs = 0,
): AsyncGenerator<T> {
  if (!run.channels.includes(source.channel)) return
  const { schemaIds } = run.manifest
  const cursor = new Cursor(log, run.at(source), await log.offsetAtTime(run.at(source), fromMs), { schemaIds })
  for await (const records of cursor.batches())
    for (const record of records) yield format.read(valueOf(record), schemaIds)
}

/** For each device that has taken readings since it was saved. */
export async function readPublished(
  log: Log,
  run: Run,
  partition: number,
  { devices, savedAtMs }: OldShard,
): Promise<Map<string, Published>> {
  const all = new Map<string, Published>()
  for (const [key, { since }] of devices)
    if (since.length > 0) all.set(key, { letters: [], scoredMs: null, incidents: new Map() })
  const fromMs = Math.max(0, savedAtMs - CLOCK_SLACK_MS)
  for await (const letter of recordsOf(log, run, { channel: 'dead-letters', partition }, deadLetterFormat, fromMs))
    if (letter.reason === 'late' || letter.reason === 'missing') all.get(String(letter.key))?.letters.push(letter)
  for await (const { key, scores } of recordsOf(
    log,
    run,
    { channel: 'scores', partition },
    deviceScoresFormat,
    fromMs,
  )) {
    const device = all.get(key)
    if (device) device.scoredMs = scores.at(-1)?.timeMs ?? device.scoredMs
  }
  for await (const incident of recordsOf(log, run, { channel: 'incidents', partition: 0 }, incidentFormat))
    all.get(incident.key)?.incidents.set(incident.id, incident)
  return all
}
