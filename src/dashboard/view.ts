// The JSON that the page is given. The page's own code shares this file, so it imports nothing.

export interface Outline {
  /** Differs for each run, even one of the same name. */
  readonly id: string
  readonly job: string
  readonly run: number
  readonly description: string
  /** Whether it should be taking rows now. A file's run or a replay need not be. */
  readonly live: boolean
  readonly windowed: boolean
  readonly centred: boolean
  /** Whether it has summaries that can be added up, for a span or a comparison. */
  readonly hasHistory: boolean
  /** What names a device, such as `host`. Null for a run without --by. */
  readonly by: string | null
  /** Whether it scores rows, by --learn or --baseline. */
  readonly detects: boolean
  /** Whether rows are placed by their times, or in a file without any, by their numbers. */
  readonly axis: 'time' | 'row'
  /** Null for a run without a baseline, and for one that builds rows for each device. */
  readonly baseline: { readonly t2Limit: number; readonly speLimit: number | null } | null
}

export interface StageView {
  readonly name: string
  readonly purpose: string
  readonly lag: number
  /** Null for the in-process driver. */
  readonly processes: number | null
}

export interface PipelineView {
  readonly stages: readonly StageView[]
  readonly totals: Readonly<Record<'rows' | 'late' | 'rejected' | 'skipped' | 'alarms', number>>
  /** Of the input. Null until it has been watched for a while. */
  readonly recordsPerSecond: number | null
  /** About how many records have waited for longer than a job that keeps up would let them. */
  readonly backlog: number
  /** How long the job has been seen to take nothing, though it has input to read. */
  readonly stuckForMs: number
}

export interface WindowPoint {
  /** In the results topic. Null for a window whose rows all came late. */
  readonly offset: number | null
  /** The window's end, which names it when its detail is asked for. */
  readonly at: number
  readonly failed: boolean
  readonly columns: number
  /** Those that `plottedIndexes` picks. */
  readonly singularValues: readonly (number | null)[]
  readonly rank: number | null
  readonly condition: number | null
  /** σ₁ over the last singular value that counts toward the rank. It still moves when a stuck sensor makes κ infinite. */
  readonly conditionInRank: number | null
  readonly drift: number | null
}

export interface WindowDetail extends Pick<WindowPoint, 'rank' | 'condition'> {
  readonly start: string | null
  readonly end: string | null
  readonly rows: number
  readonly rejected: number
  readonly late: number
  readonly columns: readonly string[]
  readonly singularValues: readonly number[]
  /** The leading columns of V: one array for each column of the data. */
  readonly loadings: readonly (readonly number[])[]
  readonly notes: readonly string[]
}

/** The rows of one span of time, or of row numbers, that begins `at`. */
export type ScoreBucket = Record<'at' | 'rows' | 'alarms' | 't2Mean' | 't2Max' | 'speMean' | 'speMax', number>

export interface Count {
  readonly name: string
  readonly count: number
  readonly note?: string
}

export interface ScoresView {
  readonly buckets: readonly ScoreBucket[]
  /** The columns that contributed most to alarms, most often first. */
  readonly sensors: readonly Count[]
}

/** The worst first: `bad` needs somebody now, `warning` is worth a look, and `quiet` says neither good nor bad. */
export const LEVELS = ['bad', 'warning', 'quiet', 'good'] as const
export type Level = (typeof LEVELS)[number]

export interface Finding {
  readonly level: Level
  readonly text: string
  /** The device whose page tells more. */
  readonly key?: string
}

/** What is wrong, where, and since when. */
export interface Verdict {
  readonly level: Level
  readonly headline: string
  /** The worst first. */
  readonly findings: readonly Finding[]
}

/** On the outline's axis. `to` is null for a span that has not ended. */
export interface Span {
  readonly from: number
  readonly to: number | null
}

export interface DeviceRow {
  readonly key: string
  readonly level: Level
  readonly state: string
  /** When its worst open incident began. */
  readonly sinceMs: number | null
  /** Of its latest row, where 1 is the limit. */
  readonly score: number | null
  readonly incidents: number
  readonly rejected: number
  readonly late: number
  readonly lastSeenMs: number | null
  /** The size and rank of its latest window. */
  readonly window: string | null
}

export interface FleetView {
  /** How many devices there are at each level. */
  readonly levels: Readonly<Record<Level, number>>
  /** How many have a name that holds the text to find. */
  readonly matching: number
  /** The worst of those, the worst first. */
  readonly rows: readonly DeviceRow[]
}

/** One device's scored rows, thinned, with the sensors that are most to blame. A missing value is null. */
export interface SensorsView {
  readonly at: readonly number[]
  readonly score: readonly number[]
  readonly sensors: readonly ({ readonly name: string } & Record<'observed' | 'expected', (number | null)[]>)[]
}

export interface Ranking extends Pick<FleetView, 'matching'> {
  readonly devices: number
  readonly rows: readonly { key: string; place: number; distance: number; description: string }[]
  readonly notes: readonly string[]
}

export interface State {
  readonly outline: Outline
  /** The device that this is about, or null for the whole run. */
  readonly key: string | null
  /** Why what is shown may be out of date. */
  readonly problem: { readonly name: string; readonly text: string } | null
  /** Earlier history is still being read. */
  readonly loading: boolean
  /** Some of the history was too much to read, and is left out. */
  readonly partial: boolean
  readonly pipeline: PipelineView | null
  /** `version` changes whenever the points do. */
  readonly windows: Readonly<Record<'count' | 'failed' | 'version', number>>
  readonly scores: ScoresView
  readonly deadLetters: readonly Count[]
  readonly verdict: Verdict
  /** Open ones first, then the latest. */
  readonly incidents: { readonly count: number; readonly shown: readonly (Finding & Span)[] }
  /** Null for a run without --by, and on a device's page. */
  readonly fleet: FleetView | null
  /** Null where rows are not scored for one device. */
  readonly sensors: SensorsView | null
}

/** What the page can ask for, each at `api/NAME`. */
export interface Answers {
  readonly state: State
  readonly windows: readonly WindowPoint[]
  readonly window: WindowDetail
  readonly span: WindowDetail
  readonly compare: Ranking
}

/** `find` is part of a device's name, and `rows` the most devices to list. */
export type Question = Partial<Record<'key' | 'find' | 'rows' | 'at' | 'from' | 'to' | 'version', string>>

/** A report holds the answers that its page will want, under these names. */
export function savedName(what: keyof Answers, { key, at }: Question): string {
  return JSON.stringify([what, key, at])
}

export const DEVICES_LISTED = { first: 15, most: 1000 }

/** The first of the rows whose names hold the text to find. An exact match leads. */
export function search<Row extends { key: string }>(
  all: readonly Row[],
  { find = '', rows }: Question,
): { matching: number; rows: Row[] } {
  const wanted = find.trim().toLowerCase()
  const isExact = ({ key }: Row): number => Number(key.trim().toLowerCase() === wanted)
  const found = all.filter(({ key }) => key.toLowerCase().includes(wanted)).sort((a, b) => isExact(b) - isExact(a))
  return { matching: found.length, rows: found.slice(0, Math.max(1, Number(rows) || DEVICES_LISTED.first)) }
}

const PLOTTED = 12
const LEADING = 6

/** The leading singular values, then an even spread that ends with the last. */
export function plottedIndexes(columns: number): number[] {
  const step = Math.max(1, (columns - LEADING) / (PLOTTED - LEADING))
  const place = (i: number): number => (i < LEADING ? i : LEADING - 1 + Math.round((i - LEADING + 1) * step))
  return Array.from({ length: Math.min(columns, PLOTTED) }, (_, i) => place(i))
}
