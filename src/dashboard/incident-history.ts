import type { Incident } from '../serde/records/detection'

const CLOSED_KEPT = 10_000

/** Every open incident, and the latest of those that have closed. */
export class IncidentHistory {
  /** How many there have been. */
  count = 0
  private readonly opened = new Map<string, Incident>()
  private readonly closed = new Map<string, Incident>()

  readonly add = (incident: Incident): void => {
    const { id, status } = incident
    if (!this.opened.delete(id) && !this.closed.delete(id)) this.count++
    ;(status === 'open' ? this.opened : this.closed).set(id, incident)
    const [oldest] = this.closed.keys()
    if (this.closed.size > CLOSED_KEPT) this.closed.delete(oldest)
  }

  /** The open ones, the worst first, and then the rest, the last to close first. With a key, that device's. */
  all(key: string | null): Incident[] {
    const all = [...[...this.opened.values()].sort(bySeverity), ...[...this.closed.values()].reverse()]
    return key === null ? all : all.filter((incident) => incident.key === key)
  }
}

/** A drift can wait. Of the rest only a fault has a peak, so faults lead. Of equals, the one that has lasted longest does. */
function bySeverity(a: Incident, b: Incident): number {
  const canWait = ({ kind }: Incident): number => Number(kind === 'drift')
  return canWait(a) - canWait(b) || b.peak - a.peak || (a.start ?? a.firstRow) - (b.start ?? b.firstRow)
}
