// In a terminal, a window is one line for the whole fleet.
import type { WindowResult } from '../sinks/window-result'
import { forTerminal } from '../support/text'
import { count, joined, listed, short, unlessZero, windowName } from './format'

export const TICK_MS = 250
/** How long a window's line waits after its last result: when every device is in, and at most when some are not. */
const QUIET_TICKS = { complete: 2, least: 8, most: 60 }
const MAX_PENDING = 1000
const LINES_REMEMBERED = 8
const REMARKS = { inALine: 3, remembered: 1000 }
const FIGURES = ['rows', 'failed', 'rejected', 'alarms', 'columns', 'rank', 'orthogonality', 'residual'] as const

/** One window's results so far. A figure that none of them has is missing. */
interface Tally {
  readonly first: WindowResult
  readonly remarks: string[]
  readonly figures: Partial<Record<(typeof FIGURES)[number], Record<'sum' | 'least' | 'most', number>>>
  devices: number
  quietTicks: number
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

  add(result: WindowResult): string[] {
    const { window, key = '', rows, rejected, alarms, error, absent = [], rank, orthogonality, residual } = result
    const tally = this.pending.get(window.end) ?? { first: result, remarks: [], figures: {}, devices: 0, quietTicks: 0 }
    this.pending.set(window.end, Object.assign(tally, { devices: tally.devices + 1, quietTicks: 0 }))
    const ofMatrix = rows > 0 ? { columns: result.columns.length, rank, orthogonality, residual } : {}
    const values = { rows, failed: Number(error !== undefined), rejected, alarms, ...ofMatrix }
    for (const name of FIGURES) {
      const [value, { sum = 0, least = Infinity, most = -Infinity } = {}] = [values[name], tally.figures[name]]
      if (value != null)
        tally.figures[name] = { sum: sum + value, least: Math.min(least, value), most: Math.max(most, value) }
    }
    // Each remark is made once, of the first device that it applies to.
    for (const text of [error && `Failed: ${error}`, absent[0] && `Absent: ${listed(absent)}.`, ...result.warnings]) {
      if (!text || tally.remarks.length >= REMARKS.inALine || this.remarked.has(text)) continue
      if (this.remarked.size >= REMARKS.remembered) this.remarked.clear()
      this.remarked.add(text)
      tally.remarks.push(`! ${forTerminal(`${key}: ${text}`)}`)
    }
    const [oldest] = this.pending.values()
    return this.pending.size > MAX_PENDING ? this.take((one) => one === oldest) : []
  }

  /** Call it every `TICK_MS`. Ticks are counted, not time, so that a busy process cuts no line short. */
  tick(): string[] {
    const fleet = this.sizes.length > 0 ? Math.max(...this.sizes) : Infinity
    return this.take((tally) => ++tally.quietTicks >= (tally.devices >= fleet ? QUIET_TICKS.complete : patience(tally)))
  }

  end(): string[] {
    return this.take(() => true)
  }

  private take(isDue: (tally: Tally) => boolean): string[] {
    const due = [...this.pending.values()].filter(isDue).sort((a, b) => timeOf(a, 'end') - timeOf(b, 'end'))
    return due.map((tally) => {
      this.pending.delete(tally.first.window.end)
      this.sizes = [...this.sizes.slice(1 - LINES_REMEMBERED), tally.devices]
      return tally.devices === 1 ? this.single(tally.first) : textOf(tally)
    })
  }
}

function timeOf({ first }: Tally, edge: 'start' | 'end'): number {
  return Date.parse(first.window[edge] ?? '')
}

function patience(tally: Tally): number {
  const lengthMs = timeOf(tally, 'end') - timeOf(tally, 'start') || Infinity
  return Math.max(QUIET_TICKS.least, Math.min(QUIET_TICKS.most, lengthMs / TICK_MS))
}

function textOf({ first, devices, figures, remarks }: Tally): string {
  const { rows, failed, rejected, alarms, columns, rank, orthogonality, residual } = figures
  const span = ({ least, most }: Record<'least' | 'most', number>): string => [...new Set([least, most])].join('–')
  const parts = [
    count(devices, 'device'),
    count(rows?.sum ?? 0, 'row'),
    columns && `${span(columns)} column${columns.most === 1 ? '' : 's'}`,
    rank && `rank ${span(rank)}`,
    orthogonality && `‖QᵀQ−I‖ ≤ ${short(orthogonality.most)}`,
    residual && `residual ≤ ${short(residual.most)}`,
    ...unlessZero({ failed: failed?.sum, rejected: rejected?.sum }),
    alarms?.sum && count(alarms.sum, 'alarm'),
  ]
  return [joined('  ', windowName(first), ...parts), ...remarks].join('\n  ')
}
