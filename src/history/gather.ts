// Finds the summaries that a question needs in a run's history.
import { sum } from '../analysis/dense'
import { patternMatcher } from '../input/fields/patterns'
import { luxon, offsetMs } from '../input/fields/zones'
import type { Kernels } from '../kernels/kernels'
import { readRange } from '../log/cursor'
import type { Log } from '../log/log'
import { type StoredEntry, type Window, summariesOfResults } from '../runs/migration/steps/result-summaries'
import { checkKey, checkSpan, compareKeys } from '../runs/published'
import type { Run } from '../runs/run'
import { readCheckpoint } from '../runtime/checkpoint-view'
import { type Cover, type Entry, entriesOf, summariesFormat } from '../serde/records/summaries'
import { formatDuration } from '../support/duration'
import { UsageError, refuse } from '../support/errors'
import { isoTime } from '../support/iso-time'
import { nearestName } from '../support/nearest-name'
import type { Span } from '../support/span'
import { excerpt, excerpts } from '../support/text'
import { sliceLengths, sliceOf } from '../topology/history-levels'
import { type Pile, Piles } from '../topology/history/piles'
import { type RangeReader, readCovered, rootOf, sourcesOf } from '../topology/history/rollup'
import { valueOf } from '../topology/stage'
import type { Question } from './question'

export interface HistorySource {
  readonly log: Log
  readonly run: Run
  readonly kernels: Kernels
  readonly signal?: AbortSignal
  /** Told how many rows have been taken in so far. */
  readonly onProgress?: (rows: number) => void
  readonly onWarning?: (message: string) => void
}

const MOST_BYTES = 1 << 30
/** The least that each is long, in days, but for a change of summer time. */
const CALENDAR_DAYS = { day: 1, week: 7, month: 28 } as const

/** Gives the start of the period that a time is in. No summary that is taken has windows of two periods. */
type Periods = (timeMs: number) => number

interface Gathered {
  /** One for each period, and with `eachKey` for each device, in the order that they came. */
  readonly groups: { period: number; key: string; piles: Pile[] }[]
  /** False if some were stored uncentred. */
  readonly centred: boolean
}

/** The question's summaries, merged by group. It throws, saying what there is, if there are none or a key is unknown. */
export async function gather(source: HistorySource, question: Question): Promise<Gathered> {
  const { from, to, eachKey, keys = [] } = question
  const { run, kernels, signal, onProgress } = source
  const periodOf = periodsOf(question, run.settings.windowMs)
  const name = `Run ${run.manifest.run} of ${run.manifest.job}`
  refuse(
    run.settings.hopMs !== null || run.settings.cumulative,
    `${name} has windows that overlap, so they cannot be added up. Replay it with --window alone, and name the replay with --run.`,
  )
  checkSpan(run, question)
  checkKey(run, keys.at(0))

  const matchers = keys.map(patternMatcher)
  const hasDevice = (device: string): boolean => keys.length === 0 || matchers.some((matches) => matches(device))
  const [piles, found] = [new Piles(kernels), new Set<string>()]
  let [rows, centred] = [0, true]
  for await (const entries of scan(source, { from, to, hasDevice, periodOf })) {
    signal?.throwIfAborted()
    for (const { device } of keys.length > 0 ? entries : []) found.add(device)
    await piles.add(entries, ({ start, device }) => `${periodOf(start)} ${eachKey ? device : ''}`)
    refuse(
      piles.bytes > MOST_BYTES,
      'The answer would take over 1 GB. Ask for a shorter span, a longer --per or fewer devices.',
    )
    centred &&= !entries.some(({ uncentred }) => uncentred)
    rows += sum(entries.map((entry) => entry.rows))
    onProgress?.(rows)
  }
  const groups = Array.from(await piles.finish(), ([group, own]) => {
    return { period: parseFloat(group), key: group.slice(group.indexOf(' ') + 1), piles: own }
  })
  const unmatched = keys.filter((_, i) => ![...found].some(matchers[i]))
  if (groups.length > 0 && unmatched.length === 0) return { groups, centred }

  // A second scan finds all the run's devices, and the span of the chosen ones.
  let [start, end] = [Infinity, -Infinity]
  for await (const entries of scan(source, {})) {
    signal?.throwIfAborted()
    for (const entry of entries) {
      found.add(entry.device)
      if (hasDevice(entry.device)) [start, end] = [Math.min(start, entry.start), Math.max(end, entry.end)]
    }
  }
  const devices = [...found].sort(compareKeys)
  refuse(devices.length === 0, `${name} has closed no window with rows yet. tsqr status shows how far it is.`)
  const unknown = unmatched.find((key) => !devices.some(patternMatcher(key)))
  if (unknown !== undefined) {
    const near = nearestName(unknown, devices)
    const hint = `${near === null ? '' : `Did you mean ${excerpt(near)}? `}Its devices are ${excerpts(devices, 8)}.`
    throw new UsageError(`--key: the run has no device ${excerpt(unknown)}. ${hint}`, { code: 'TSQR_NOT_FOUND' })
  }
  if (groups.length === 0) {
    const asked = [from === undefined ? '' : ` from ${isoTime(from)}`, to === undefined ? '' : ` before ${isoTime(to)}`]
    const held = `The windows${keys.length > 0 ? ' of those devices' : ''} run from ${isoTime(start)} to ${isoTime(end)}.`
    throw new UsageError(`No window starts in the span${asked.join('')}. ${held}`, { code: 'TSQR_NO_ROWS' })
  }
  source.onWarning?.(`The span has no window of ${excerpts(unmatched)}.`)
  return { groups, centred }
}

function periodsOf({ per, timezone = 'UTC' }: Question, windowMs: number | null): Periods {
  if (per === undefined) return () => 0
  const window = formatDuration(windowMs ?? 0)
  refuse(
    (typeof per === 'number' ? per : CALENDAR_DAYS[per] * 86_400_000) < (windowMs ?? 0),
    `--per is finer than the run's windows, which are ${window} long. Give ${window} or more, or replay with a shorter --window.`,
  )
  if (typeof per === 'number') return (timeMs) => sliceOf(timeMs, per)
  const minutes = offsetMs(timezone) / 60_000
  const zone = Number.isNaN(minutes) ? timezone : luxon().FixedOffsetZone.instance(minutes)
  // Luxon takes many microseconds, and neighbouring summaries are mostly of the same period.
  let [start, last] = [Infinity, -Infinity]
  return (timeMs) => {
    if (start <= timeMs && timeMs <= last) return start
    const time = luxon().DateTime.fromMillis(timeMs, { zone })
    ;[start, last] = [time.startOf(per).toMillis(), time.endOf(per).toMillis()]
    return start
  }
}

/**
 * Gives each part of these devices' windows that start in the span once, alone or in a rollup. It walks the history from
 * the top, and goes down only where a rollup straddles an edge of the span or of a period.
 */
async function* scan(
  source: HistorySource,
  wanted: Span & { hasDevice?: (device: string) => boolean; periodOf?: Periods },
) {
  const { log, run } = source
  const { from = -Infinity, to = Infinity, hasDevice = () => true, periodOf = () => 0 } = wanted
  const lastStart = ({ end }: Window): number => end - (run.settings.windowMs ?? 0)
  const isWanted = (entry: Window): boolean => entry.start < to && lastStart(entry) >= from && hasDevice(entry.device)
  const isWhole = (entry: Entry): boolean =>
    entry.start >= from && lastStart(entry) < to && periodOf(entry.start) === periodOf(lastStart(entry))
  yield* summariesOfResults(source, isWanted)
  if (!run.channels.includes('summaries')) return

  // The checkpoint fixes one moment of the tree. What later rollups merge is read from below them.
  const task = { stage: 'rollup', partition: 0 } as const
  const checkpoint = run.channels.includes('rollups') ? await readCheckpoint(log, run, task) : null
  const root = checkpoint ? rootOf(checkpoint) : { sequence: 0, covers: [] }
  const read: RangeReader = (at, range) => readRange(log, run.at(at), range)
  const below: Cover[] = [...root.covers]

  /** Those that lie below what has been opened so far, and then those that the rollup stage has yet to see. */
  async function* recordsAt(level: number, sliceMs: number) {
    const covers = below.filter((cover) => cover.level === level && cover.start < to && cover.start + sliceMs > from)
    yield* readCovered(covers, sliceMs, read)
    for (const at of level === 0 || root.sequence > 0 ? sourcesOf(level, run.settings) : []) {
      const isOwn = ({ channel, partition }: typeof at): boolean => channel === at.channel && partition === at.partition
      const { restoreFrom = 0, processedTo = 0 } = checkpoint?.positions.find(isOwn) ?? {}
      for await (const records of read(at, { from: restoreFrom, to: Infinity, bytes: Infinity })) {
        for (const stored of records.filter(({ offset, lastOffset }) => (lastOffset ?? offset) >= processedTo)) {
          const record = summariesFormat.decode(valueOf(stored))
          yield { record, entries: entriesOf(record) }
        }
      }
    }
  }

  for (const [level, sliceMs] of [...sliceLengths(run.settings).entries()].reverse()) {
    for await (const { record, entries } of recordsAt(level, sliceMs)) {
      if (record.covers.length > 0 && record.sequence >= root.sequence) continue
      const own: StoredEntry[] = entries.filter(isWanted)
      if (own.every(isWhole)) yield own
      else below.push(...record.covers)
    }
  }
}
