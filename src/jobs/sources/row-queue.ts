import { setImmediate as nextTurn } from 'node:timers/promises'

export interface QueuedRow {
  readonly values: Float64Array
  readonly timeMs: number
  readonly key: string
}

/** Rows on their way from a program to a run. A writer that awaits `put` keeps it within `capacity`. */
export class RowQueue {
  private readonly rows: QueuedRow[] = []
  private readonly holds = new Set<Promise<void>>()
  private hasEnded = false
  private changed: Promise<void> | null = null
  private notify = (): void => {}

  constructor(private readonly capacity: number) {}

  async put(row: QueuedRow): Promise<void> {
    this.rows.push(row)
    if (this.rows.length === 1) this.notify()
    while (this.rows.length >= this.capacity && !this.hasEnded) await this.change()
  }

  end(): void {
    this.hasEnded = true
    this.notify()
  }

  /** No batch is given out meanwhile. So a slow callback holds the writer back, and results do not pile up. */
  async holdUntil(work: void | Promise<void>): Promise<void> {
    if (!work) return
    this.holds.add(work)
    await Promise.resolve(work).finally(() => this.holds.delete(work))
  }

  /** What has been put, in order, until the end. */
  async *batches(): AsyncGenerator<QueuedRow[], void> {
    while (this.rows.length > 0 || !this.hasEnded) {
      if (this.rows.length === 0) {
        await this.change()
        continue
      }
      // Rows that are written in one turn of the event loop share a record.
      await nextTurn()
      const batch = this.rows.splice(0, this.capacity)
      this.notify()
      while (this.holds.size > 0) await Promise.allSettled(this.holds)
      yield batch
    }
  }

  private change(): Promise<void> {
    return (this.changed ??= new Promise((resolve) => {
      this.notify = () => {
        this.changed = null
        resolve()
      }
    }))
  }
}
