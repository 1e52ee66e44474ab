// Turns what is wrong with single rows into incidents, which open, change and close.
import { fingerprint } from '../../serde/binary/record-format'
import type { Incident, IncidentKind, IncidentStatus } from '../../serde/records/detection'
import { Episode, type Moment, type Suspect, type TrackerState } from '../../serde/records/monitor-state'

/** An incident closes after this many healthy rows. One that comes back soon needs four times as many, up to a limit. */
export const PATIENCE = { patience: 30, mostPatience: 64 * 30 }
const SOON_PATIENCES = 10
/** Sensors that stop within this many rows of each other have one cause. */
export const TOGETHER_ROWS = 10
/** Of an incident's suspects, these many are followed, and those with this share of the first one's blame are named. */
const MOST_SUSPECTS = 8
const NAMED_SHARE = 0.25
/** An update waits for this many rows, or this long, and for other sensors or this much growth in rows or peak. */
const UPDATE = { rows: 10, ms: 60_000, growth: 1.1 }

export class IncidentTracker {
  constructor(
    readonly state: TrackerState,
    private readonly key: string,
    private readonly listener: { incident(incident: Incident): void },
  ) {}

  find(kind: IncidentKind, open = true): Episode | undefined {
    return this.state.episodes.find((episode) => episode.kind === kind && episode.open === open)
  }

  get open(): Episode[] {
    return this.state.episodes.filter(({ open }) => open)
  }

  /** Takes a sensor that is stuck, or missing, in this row. */
  stopped(kind: 'stuck' | 'missing', at: Moment, suspect: Suspect, since: Moment): void {
    const ofKind = this.state.episodes.filter((episode) => episode.kind === kind)
    const own = ofKind.find(({ suspects }) => suspects.some(({ name }) => name === suspect.name))
    const together = ofKind.find(({ start }) => Math.abs(start.index - since.index) <= TOGETHER_ROWS)
    const episode = own ?? together ?? this.begin(kind, since)
    if (!own) episode.suspects.push(suspect)
    episode.lastIndex = at.index
  }

  /** Ends a row, and publishes what it changed. A fault is declared by its own rules. */
  settle(at: Moment): void {
    for (const episode of this.state.episodes) {
      const healthyRows = at.index - episode.lastIndex
      if (healthyRows === 1) episode.endMs = at.timeMs
      if (!episode.open && episode.kind !== 'fault') this.declare(episode, at)
      else if (episode.open && healthyRows >= episode.patience) this.close(episode, 'recovered', episode.endMs)
      else if (episode.open && hasNews(episode, at)) this.tell(episode, at)
    }
  }

  close(episode: Episode, status: IncidentStatus, endMs: number): void {
    const { kind, lastIndex, patience } = episode
    this.remove(episode)
    this.state.closings = [...this.state.closings.filter((other) => other.kind !== kind), { kind, lastIndex, patience }]
    this.publish(episode, status, endMs)
  }

  publish(episode: Episode, status: IncidentStatus = 'open', endMs = NaN): void {
    const { kind, start } = episode
    const named = namedIn(episode)
    const orNull = (value: number): number | null => (Number.isFinite(value) ? value : null)
    this.listener.incident({
      id: fingerprint(JSON.stringify([this.key, kind, start.timeMs, start.row, start.index])).toString('hex'),
      key: this.key,
      kind,
      status,
      start: orNull(Math.round(start.timeMs)),
      end: orNull(Math.round(Math.max(start.timeMs, endMs))),
      firstRow: Math.round(start.row),
      rows: episode.lastIndex - start.index + 1,
      peak: episode.peak,
      sensors: named.map(({ name }) => name),
      observed: named.map(({ observed }) => orNull(observed)),
      expected: named.map(({ expected }) => orNull(expected)),
    })
  }

  begin(kind: IncidentKind, start: Moment, lastIndex = start.index): Episode {
    const episode = new Episode(kind, start, lastIndex)
    this.state.episodes.push(episode)
    return episode
  }

  declare(episode: Episode, at: Moment, { patience, mostPatience } = PATIENCE): void {
    const before = this.state.closings.find(({ kind }) => kind === episode.kind)
    const sinceRows = before ? episode.start.index - before.lastIndex : 0
    const isBack = before && sinceRows > 0 && sinceRows < SOON_PATIENCES * before.patience
    episode.patience = isBack ? Math.min(4 * before.patience, mostPatience) : patience
    episode.open = true
    this.tell(episode, at)
  }

  /** Makes a new list, so that a loop over the old one may close episodes. */
  remove(episode: Episode): void {
    this.state.episodes = this.state.episodes.filter((other) => other !== episode)
  }

  private tell(episode: Episode, { timeMs, index }: Moment): void {
    episode.told = { timeMs, index, peak: episode.peak, sensors: namesIn(episode) }
    this.publish(episode)
  }
}

/** Takes a row in which the episode's condition held. Each suspect keeps its readings in its highest-scoring row. */
export function blame(episode: Episode, at: Moment, score: number, blamed: readonly Suspect[]): void {
  const { suspects } = episode
  episode.lastIndex = at.index
  episode.peak = Math.max(episode.peak, score)
  for (const latest of blamed) {
    const known = suspects.find(({ name }) => name === latest.name)
    // A newcomer replaces the last, or a sensor that fails later in the incident could never be named.
    const place = known ? suspects.indexOf(known) : Math.min(suspects.length, MOST_SUSPECTS - 1)
    const highest = known && !(latest.score > known.score) ? known : latest
    suspects[place] = { ...highest, blame: (known?.blame ?? 0) + latest.blame }
    suspects.sort((a, b) => b.blame - a.blame)
  }
}

export function namesIn(episode: Episode): string[] {
  return namedIn(episode).map(({ name }) => name)
}

export function namedIn({ suspects }: Episode): Suspect[] {
  return suspects.filter((suspect) => suspect.blame >= NAMED_SHARE * suspects[0].blame)
}

function hasNews(episode: Episode, at: Moment): boolean {
  const { told, start, lastIndex, peak } = episode
  if (told === null) return true
  if (lastIndex <= told.index) return false
  if (at.index - told.index < UPDATE.rows && !(at.timeMs - told.timeMs >= UPDATE.ms)) return false
  if (lastIndex - start.index >= UPDATE.growth * (told.index - start.index)) return true
  return peak > UPDATE.growth * told.peak || namesIn(episode).join() !== told.sensors.join()
}
