// Rows that wait for their block to fill are normally read again after a restart. But compaction and retention may remove
// them from the user's topic, so those that have waited a while are saved in the task's checkpoints, each row once.
import assert from 'node:assert'
import { readAll } from '../log/cursor'
import type { Log, TopicPartition } from '../log/log'
import { decodeCheckpoint } from '../runs/migration/checkpoint'
import type { Checkpoint, OpenPaneState, SavedRows } from '../serde/records/checkpoint'
import { valueOf } from '../topology/stage'

/** A row waits for at most twice this. */
const SAVE_AFTER_MS = 4000
/** Checkpoints that hold saved rows cannot be trimmed, so now and then all those rows are saved again in one. */
const LONGEST_CHAIN = 300

/** Decides when one task saves the rows that it holds. */
export class SaveSchedule {
  /** The rows before `offset` had been read by `atMs`. */
  private mark: { offset: number; atMs: number } | null = null
  /** Commits since the last checkpoint that stands alone. It is not known at the start. */
  private chain = Infinity

  /** `neededFrom` is where the rows that are not saved begin. */
  dueInMs(neededFrom: number, processedTo: number, nowMs: number): number {
    if (neededFrom >= processedTo) this.mark = null
    else if (neededFrom >= (this.mark?.offset ?? -Infinity)) this.mark = { offset: processedTo, atMs: nowMs }
    return (this.mark?.atMs ?? Infinity) + SAVE_AFTER_MS - nowMs
  }

  get savesAll(): boolean {
    return this.chain >= LONGEST_CHAIN
  }

  note(checkpoint: Checkpoint): void {
    this.chain = standsAlone(checkpoint) ? 0 : this.chain + 1
  }
}

/** Whether a restart from this checkpoint needs no earlier one. */
export function standsAlone({ local }: Checkpoint): boolean {
  return local?.windows.every(({ savedRows, saved }) => savedRows === (saved?.rows ?? 0)) ?? true
}

/** The last checkpoint of a partition, with the rows that earlier ones saved. */
export async function readWithSavedRows(log: Log, at: TopicPartition): Promise<Checkpoint> {
  let pieces = new Map<number, SavedRows[]>()
  let last: Checkpoint | undefined
  for await (const records of readAll(log, at)) {
    for (const record of records) {
      last = decodeCheckpoint(valueOf(record))
      pieces = new Map(
        last.local?.windows.map((pane) => [pane.tally.window, extend(pieces.get(pane.tally.window), pane)]),
      )
    }
  }
  assert(last?.local, 'A checkpoint with saved rows has gone')
  const windows = last.local.windows.map((pane) => ({ ...pane, saved: join(pieces.get(pane.tally.window) ?? []) }))
  const whole = { ...last, local: { ...last.local, windows } }
  assert(standsAlone(whole), 'A checkpoint that held saved rows was trimmed')
  return whole
}

function extend(earlier: SavedRows[] = [], { savedRows, saved }: OpenPaneState): SavedRows[] {
  const pieces = savedRows > (saved?.rows ?? 0) ? earlier : []
  if (saved) pieces.push(saved)
  return pieces
}

function join(pieces: readonly SavedRows[]): SavedRows | null {
  if (pieces.length === 0) return null
  const values = new Float64Array(pieces.reduce((sum, piece) => sum + piece.values.length, 0))
  let at = 0
  for (const piece of pieces) {
    values.set(piece.values, at)
    at += piece.values.length
  }
  const rows = pieces.reduce((sum, piece) => sum + piece.rows, 0)
  return { ...pieces[pieces.length - 1], rows, values, sources: pieces.flatMap(({ sources }) => sources) }
}
