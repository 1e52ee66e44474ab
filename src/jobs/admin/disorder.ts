import { formatDuration } from '../../support/duration'
import { graceFor } from '../../topology/time/panes'

export interface DisorderReport {
  /** Rows that came after a later one of their partition. */
  readonly rows: number
  readonly worstMs: number
  /** A --grace that keeps them all. */
  readonly graceMs: number
}

/** Measures how far out of order each partition's rows are. */
export class Disorder {
  private readonly highestMs: number[] = []
  private rows = 0
  private worstMs = 0

  add(partition: number, timeMs: number): void {
    const behindMs = (this.highestMs[partition] ?? -Infinity) - timeMs
    if (behindMs < 0) this.highestMs[partition] = timeMs
    if (behindMs > 0) [this.rows, this.worstMs] = [this.rows + 1, Math.max(this.worstMs, behindMs)]
  }

  get report(): DisorderReport {
    const { rows, worstMs } = this
    return { rows, worstMs, graceMs: rows === 0 ? 0 : graceFor(worstMs) }
  }
}

/** `graceMs` is what the run would have. */
export function describeDisorder({ rows, worstMs, graceMs: neededMs }: DisorderReport, graceMs: number): string {
  if (rows === 0) return "Each partition's rows are in order of time."
  const worst = worstMs < 1000 ? `${Math.ceil(worstMs)}ms` : formatDuration(Math.ceil(worstMs / 1000) * 1000)
  const found = `Out of order: ${rows.toLocaleString('en')} of the rows, by up to ${worst}.`
  if (worstMs <= graceMs) return `${found} The grace of ${formatDuration(graceMs)} covers that.`
  return `${found} Some may come after their window has closed, unless you give --grace ${formatDuration(neededMs)}.`
}
