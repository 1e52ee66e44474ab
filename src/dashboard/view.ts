// The JSON that the page is given. The server chooses what to say, and the page only draws it.
// The page's own code shares this file, so it imports nothing.

export interface Outline {
  /** Differs for each run, even one of the same name. */
  readonly id: string
  readonly title: string
  readonly description: string
  /** Whether it should be taking rows now. A file's run or a replay need not be. */
  readonly live: boolean
  readonly windowed: boolean
  /** Whether it has summaries that can be added up, for a span or a comparison. */
  readonly hasHistory: boolean
  /** What names a device, such as `host`. Null for a run without --by. */
  readonly by: string | null
  /** Whether it scores rows, by --learn or --baseline. */
  readonly detects: boolean
  /** Whether rows are placed by their times, or in a file without any, by their numbers. */
  readonly axis: 'time' | 'row'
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

export interface Line {
  readonly name: string
  /** A zero on a log scale is a gap, like a null. */
  readonly ys: readonly (number | null)[]
  readonly look?: 'expected' | 'faint' | 'limit' | 'dots'
}

export interface Chart {
  readonly title: string
  /** A linear one starts at zero, and a fitted one need not. */
  readonly scale: 'log' | 'whole' | 'linear' | 'fitted'
  readonly unit?: string
  readonly lines: readonly Line[]
}

export interface Plots {
  /** Charts of time or of rows all show the chosen span. */
  readonly axis: 'time' | 'row' | 'index'
  readonly xs: readonly number[]
  readonly charts: readonly Chart[]
  /** `to` is null for a span that has not ended. */
  readonly shaded?: readonly { readonly from: number; readonly to: number | null }[]
}

export interface Table {
  readonly head: readonly string[]
  /** `key` is the first cell. The level, if there is one, is that of the next. */
  readonly rows: readonly { readonly key: string; readonly level?: Level; readonly cells: readonly string[] }[]
  /** In a table of devices: how many there are, and how many have a name that holds the text to find. */
  readonly total?: number
  readonly matching?: number
}

/** The content of one section of the page. */
export interface Panel {
  readonly hint?: string
  readonly findings?: readonly Finding[]
  /** A row for each column of the data, and a cell for each leading component. */
  readonly loadings?: Table
  readonly table?: Table
  /** JSON leaves out those that are undefined. */
  readonly facts?: Readonly<Record<string, string | undefined>>
  readonly plots?: Plots
  readonly notes?: readonly string[]
}

export interface State {
  readonly outline: Outline
  /** The device that this is about, or null for the whole run. */
  readonly key: string | null
  /** What is wrong, where, and since when. The worst finding comes first. */
  readonly verdict: { readonly level: Level; readonly headline: string; readonly findings: readonly Finding[] }
  /** Why what is shown may be out of date. */
  readonly problem: { readonly name: string; readonly text: string } | null
  /** Earlier history is still being read. */
  readonly loading: boolean
  /** Some of the history was too much to read, and is left out. */
  readonly partial: boolean
  /** Changes whenever the windows do. */
  readonly version: number
  readonly panels: Partial<Record<'devices' | 'scores' | 'incidents' | 'rejects' | 'pipeline', Panel>>
}

/** What the page can ask for, each at `api/NAME`. */
export type Answers = { state: State } & Record<'windows' | 'window' | 'span' | 'compare', Panel>

/** `find` is part of a device's name, and `rows` the most devices to list. `at` is the end of a window. */
export type Question = Partial<Record<'key' | 'find' | 'rows' | 'at' | 'from' | 'to' | 'version', string>>

/** A report holds the answers that its page will want, under these names. */
export function savedName(what: keyof Answers, { key, at }: Question): string {
  return JSON.stringify([what, key, at])
}

export const DEVICES_LISTED = { first: 15, most: 1000 }

/** The first of the rows whose names hold the text to find. An exact match leads. */
export function search<Row extends { key: string }>(all: readonly Row[], { find = '', rows }: Question): Found<Row> {
  const wanted = find.trim().toLowerCase()
  const isExact = ({ key }: Row): number => Number(key.trim().toLowerCase() === wanted)
  const found = all.filter(({ key }) => key.toLowerCase().includes(wanted)).sort((a, b) => isExact(b) - isExact(a))
  const most = Math.max(1, Number(rows) || DEVICES_LISTED.first)
  return { total: all.length, matching: found.length, rows: found.slice(0, most) }
}

type Found<Row> = Record<'total' | 'matching', number> & { rows: Row[] }
