// Rows that wait for their block to fill are normally read again after a restart. But compaction and retention may remove
// them from the user's topic, so those that have waited a while are saved in the task's checkpoints, each row once.
import { standsAlone } from '../runs/checkpoints'
import type { Checkpoint } from '../serde/records/checkpoint'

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
