import assert from 'node:assert'
import { readAll, readLast } from '../log/cursor'
import type { Log, LogReader, TopicPartition } from '../log/log'
import { type Checkpoint, NO_STATE, type SavedRows } from '../serde/records/checkpoint'
import { UnavailableError } from '../support/errors'
import { valueOf } from '../topology/stage'
import { decodeCheckpoint } from './migration/checkpoint'

export async function readLastCheckpoint(log: LogReader, at: TopicPartition, end?: number): Promise<Checkpoint> {
  const record = await readLast(log, at, end)
  return record === null ? { positions: [], ...NO_STATE } : decodeCheckpoint(valueOf(record))
}

/** After a fence no transaction can be open here. Going on from before one would publish its outputs twice. */
export async function settledEndOf(log: LogReader, at: TopicPartition): Promise<number> {
  const [end, stableEnd] = await Promise.all([log.offsetOf(at, 'end'), log.offsetOf(at, 'stableEnd')])
  if (end <= stableEnd) return stableEnd
  throw new UnavailableError(
    `An open transaction hides the last checkpoint in ${at.topic}. If this lasts, Kafka has lost its marker, ` +
      'as 4.3 and 4.4.0 can while a partition is offline: begin a new job with --job and --from.',
  )
}

/** Whether a restart from this checkpoint needs no earlier one. */
export function standsAlone({ local }: Checkpoint): boolean {
  return local?.windows.every(({ savedRows, saved }) => savedRows === (saved?.rows ?? 0)) ?? true
}

/** The last checkpoint of a partition, with the rows that earlier ones saved. */
export async function readWholeCheckpoint(log: Log, at: TopicPartition, end?: number): Promise<Checkpoint> {
  let last = await readLastCheckpoint(log, at, end)
  if (standsAlone(last)) return last
  const pieces = new Map<number, SavedRows[]>()
  for await (const records of readAll(log, at)) {
    for (const record of records) {
      last = decodeCheckpoint(valueOf(record))
      for (const { tally, savedRows, saved } of last.local?.windows ?? []) {
        if (savedRows === (saved?.rows ?? 0) || !pieces.has(tally.window)) pieces.set(tally.window, [])
        if (saved) pieces.get(tally.window)?.push(saved)
      }
    }
  }
  assert(last.local, 'A checkpoint with saved rows has gone')
  const windows = last.local.windows.map((pane) => ({ ...pane, saved: join(pieces.get(pane.tally.window) ?? []) }))
  const whole = { ...last, local: { ...last.local, windows } }
  assert(standsAlone(whole), 'A checkpoint that held saved rows was trimmed')
  return whole
}

function join(pieces: readonly SavedRows[]): SavedRows | null {
  if (pieces.length === 0) return null
  const values = Float64Array.from(pieces.flatMap((piece) => [...piece.values]))
  const rows = pieces.reduce((sum, piece) => sum + piece.rows, 0)
  return { ...pieces[pieces.length - 1], rows, values, sources: pieces.flatMap(({ sources }) => sources) }
}
