// In a terminal, a window is one line for the whole fleet.
import type { WindowResult } from '../sinks/window-result'
import { forTerminal } from '../support/text'
import { count, listed, short, windowName } from './format'

export const TICK_MS = 250
/** How long a window's line waits after its last result: when every device is in, and at most when some are not. */
const QUIET_TICKS = { complete: 2, least: 8, most: 60 }
const MAX_PENDING = 1000
const LINES_REMEMBERED = 8
const REMARKS_IN_A_LINE = 3
const REMARKS_REMEMBERED = 1000

/** The least and the greatest of some numbers. */
class Span {
  least = Infinity
  most = -Infinity

  add(value: number | null | undefined): void {
    if (value === null || value === undefined) return
    this.least = Math.min(this.least, value)
    this.most = Math.max(this.most, value)
  }

  get isEmpty(): boolean {
    return this.least > this.most
  }

  toString(): string {
    return this.least === this.most ? `${this.least}` : `${this.least}–${this.most}`
  }
}

/** One window's results so far. */
class Tally {
  quietTicks = 0
  devices = 0
  readonly remarks: string[] = []
  private readonly sums = { rows: 0, failed: 0, rejected: 0, alarms: 0 }
  private readonly spans = { columns: new Span(), rank: new Span(), orthogonality: new Span(), residual: new Span() }

  constructor(readonly first: WindowResult) {}

  add({ status, rows, rejected, alarms = 0, columns, rank, orthogonality, residual }: WindowResult): void {
    const { sums, spans } = this
    this.quietTicks = 0
    this.devices++
    sums.rows += rows
    sums.failed += Number(status === 'failed')
    sums.rejected += rejected
    sums.alarms += alarms
    if (rows === 0) return
    spans.columns.add(columns.length)
    spans.rank.add(rank)
    spans.orthogonality.add(orthogonality)
    spans.residual.add(residual)
  }

  text(): string {
    const { rows, failed, rejected, alarms } = this.sums
    const { columns, rank, orthogonality, residual } = this.spans
    const parts = [
      windowName(this.first),
      count(this.devices, 'device'),
      count(rows, 'row'),
      !columns.isEmpty && `${columns.toString()} column${columns.most === 1 ? '' : 's'}`,
      !rank.isEmpty && `rank ${rank.toString()}`,
      !orthogonality.isEmpty && `‖QᵀQ−I‖ ≤ ${short(orthogonality.most)}`,
      !residual.isEmpty && `residual ≤ ${short(residual.most)}`,
      failed > 0 && `${count(failed)} failed`,
      rejected > 0 && `${count(rejected)} rejected`,
      alarms > 0 && count(alarms, 'alarm'),
    ]
    return [parts.filter(Boolean).join('  '), ...this.remarks].join('\n  ')
  }
}

/**
 * Devices close their windows each in its own time, so a line waits until its window has gone quiet. Results that come
 * later still get another line. Each method returns the lines that are due.
 */
export class FleetLines {
  private readonly pending = new Map<string | null, Tally>()
  private readonly remarked = new Set<string>()
  /** The number of devices in each of the last lines. */
  private sizes: number[] = []

  /** A window that only one device has is shown by `single`, in full. */
  constructor(private readonly single: (window: WindowResult) => string) {}

  add(window: WindowResult): string[] {
    const tally = this.pending.get(window.window.end) ?? new Tally(window)
    this.pending.set(window.window.end, tally)
    tally.add(window)
    const { key = '', error, absent = [], warnings } = window
    if (error !== undefined) this.remark(tally, key, `Failed: ${error}`)
    if (absent.length > 0) this.remark(tally, key, `Absent: ${listed(absent)}.`)
    for (const warning of warnings) this.remark(tally, key, warning)
    const [oldest] = this.pending.values()
    return this.pending.size > MAX_PENDING ? this.take([oldest]) : []
  }

  /** Call it every `TICK_MS`. Ticks are counted, not time, so that a busy process cuts no line short. */
  tick(): string[] {
    const fleet = this.sizes.length > 0 ? Math.max(...this.sizes) : Infinity
    return this.take(
      [...this.pending.values()].filter(
        (tally) => ++tally.quietTicks >= (tally.devices >= fleet ? QUIET_TICKS.complete : patienceFor(tally.first)),
      ),
    )
  }

  end(): string[] {
    return this.take([...this.pending.values()])
  }

  /** Each is made once, of the first device that it applies to. */
  private remark({ remarks }: Tally, key: string, text: string): void {
    if (remarks.length >= REMARKS_IN_A_LINE || this.remarked.has(text)) return
    if (this.remarked.size >= REMARKS_REMEMBERED) this.remarked.clear()
    this.remarked.add(text)
    remarks.push(`! ${forTerminal(`${key}: ${text}`)}`)
  }

  private take(tallies: Tally[]): string[] {
    tallies.sort((a, b) => endMsOf(a.first) - endMsOf(b.first))
    return tallies.map((tally) => {
      this.pending.delete(tally.first.window.end)
      this.sizes = [...this.sizes.slice(1 - LINES_REMEMBERED), tally.devices]
      return tally.devices === 1 ? this.single(tally.first) : tally.text()
    })
  }
}

function endMsOf({ window }: WindowResult): number {
  return Date.parse(window.end ?? '')
}

function patienceFor(result: WindowResult): number {
  const lengthMs = endMsOf(result) - Date.parse(result.window.start ?? '') || Infinity
  return Math.max(QUIET_TICKS.least, Math.min(QUIET_TICKS.most, lengthMs / TICK_MS))
}
