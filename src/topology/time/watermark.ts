// When a partition seals windows that its rows alone have not closed: when it pauses or is idle, or a bounded run ends.
import type { Panes } from './panes'
import type { RecentTimes } from './recent-times'

/** A partition's progress, as last committed. */
export interface PartitionProgress {
  readonly processedTo: number
  /** The highest time of any row. */
  readonly eventTimeMs: number
  readonly watermark: number
  /** By the wall clock. Late rows do not count, so a backfill holds no window open. */
  readonly lastRowAtMs: number
  readonly times: Pick<RecentTimes, 'newestMs'>
}

export interface JobView {
  nowMs(): number
  /** For each input partition. It may be a little behind. */
  progress(): Promise<readonly PartitionProgress[]>
  /** The present end of an input partition, open transactions included. */
  endOffset(partition: number): Promise<number>
}

export interface IdleRule {
  readonly idleMs: number
  /** In place of `idleMs` for a partition that has had rows, whose producer may only have stalled. */
  readonly busyIdleMs: number
  readonly graceMs: number
}

export interface WatermarkAdvance {
  /** Seal through this time, and publish the late rows that wait. Null to do nothing yet. */
  readonly through: number | null
  /** The job's time, whose window takes the rejected rows that have found none. */
  readonly highestMs: number
  /** Null when there is no need to ask again. */
  readonly askAgainInMs: number | null
}

export type WatermarkPolicy = (own: PartitionProgress) => Promise<WatermarkAdvance>

const STOP_POLL_MS = 25
const POLL_MS = 250
/** A task that could not look for this long was cut off or frozen, and its producers may have been too. */
const OUTAGE_MS = 3000
const PROBE_MS = 1000

function advance(through: number | null, askAgainInMs: number | null, highestMs = -Infinity): WatermarkAdvance {
  return { through, highestMs, askAgainInMs }
}

function latest(progress: readonly PartitionProgress[], field: 'eventTimeMs' | 'lastRowAtMs'): number {
  return Math.max(...progress.map((partition) => partition[field]))
}

function patienceMs({ lastRowAtMs }: PartitionProgress, rule: IdleRule): number {
  return lastRowAtMs > -Infinity ? rule.busyIdleMs : rule.idleMs
}

/**
 * The time that an idle partition goes by: that of the slowest one that still has rows coming. When all are idle it is
 * that of the foremost, and `quietMs` is how long they have been.
 */
function jobTime(
  progress: readonly PartitionProgress[],
  rule: IdleRule,
  nowMs: number,
  timeOf: (active: PartitionProgress) => number,
): { timeMs: number; quietMs: number } {
  const sealedMs = ({ watermark }: PartitionProgress): number => watermark + rule.graceMs
  // After a backfill the last rows are old ones, so a partition has at least the time of its last window with rows.
  const stoodAt = progress
    .map((one) => Math.max(one.times.newestMs, Math.min(sealedMs(one), one.eventTimeMs)))
    .filter((timeMs) => timeMs > -Infinity)
  // A wrong clock may have a partition to itself, so it takes most partitions to pass the wall clock.
  const limitMs = Math.max(nowMs, stoodAt.sort((a, b) => a - b)[(stoodAt.length - 1) >> 1] ?? nowMs)
  const active = progress
    .filter((partition) => nowMs - partition.lastRowAtMs < patienceMs(partition, rule))
    .map((partition) => Math.max(sealedMs(partition), timeOf(partition)))
  if (active.length > 0) return { timeMs: Math.min(limitMs, ...active), quietMs: 0 }
  return { timeMs: Math.min(limitMs, Math.max(...stoodAt)), quietMs: nowMs - latest(progress, 'lastRowAtMs') }
}

/**
 * Acts once every partition has reached its stop. To `close`, all seal through the end of the last window with rows.
 * With an idle rule, windows stay open, but a silent partition holds none that the job has passed. To `hold` seals nothing.
 */
export function advanceAtStop(
  stops: () => readonly number[] | null,
  ending: 'close' | 'hold' | IdleRule,
  panes: Panes,
  job: JobView,
): WatermarkPolicy {
  return async (own) => {
    const offsets = stops()
    const progress = offsets === null ? [] : await job.progress()
    if (offsets === null || offsets.some((stop, partition) => progress[partition].processedTo < stop))
      return advance(null, STOP_POLL_MS)
    if (ending === 'hold') return advance(own.watermark, null)
    if (!panes.windowed) return advance(Infinity, null, 0)
    const highestMs = latest(progress, 'eventTimeMs')
    if (ending === 'close') return advance(panes.closingTime(highestMs), null, highestMs)
    const nowMs = job.nowMs()
    const counted = nowMs - own.lastRowAtMs < patienceMs(own, ending) ? [own] : progress
    const { timeMs } = jobTime(counted, ending, nowMs, ({ times }) => times.newestMs)
    return advance(panes.boundaryAt(timeMs - ending.graceMs), null, timeMs)
  }
}

interface Proposal extends WatermarkAdvance {
  /** It holds only if these partitions turn out to have had no unread rows when it was made. */
  readonly witnesses: readonly Readonly<Record<'index' | 'end' | 'lastRowAtMs', number>>[]
}

/**
 * A partition that pauses goes by where it stood. An idle one follows the job's time, which runs on with the wall clock
 * when all are idle. Such a seal is first proposed, and made only when the reading has passed the offsets that were
 * the end at that moment. So a partition that lags is never idle.
 */
export function advanceLive(
  rule: IdleRule & { readonly partition: number },
  panes: Panes,
  job: JobView,
): WatermarkPolicy {
  const { partition, graceMs } = rule
  let proposal: Proposal | null = null
  let [watchedSinceMs, lookedAtMs, publishedAtMs, probedAtMs] = [-Infinity, -Infinity, -Infinity, -Infinity]

  function silenceMs({ lastRowAtMs }: PartitionProgress): number {
    const nowMs = job.nowMs()
    if (nowMs - lookedAtMs > OUTAGE_MS) watchedSinceMs = nowMs
    lookedAtMs = nowMs
    return nowMs - Math.max(lastRowAtMs, watchedSinceMs)
  }

  async function propose(progress: readonly PartitionProgress[], watermark: number): Promise<Proposal | null> {
    // Nothing lies past the last window with rows, so a topic that stays quiet costs no more seals.
    const lastEnd = panes.closingTime(latest(progress, 'eventTimeMs'))
    const sealAt = (timeMs: number): number => Math.min(panes.boundaryAt(timeMs - graceMs), lastEnd)
    const { timeMs, quietMs } = jobTime(progress, rule, job.nowMs(), () => -Infinity)
    const follows = quietMs === 0 || sealAt(timeMs) > watermark
    const through = sealAt(follows ? timeMs : timeMs + quietMs)
    if (!(through > watermark)) return null
    const witnesses = (follows ? [partition] : [...progress.keys()]).map(async (index) => {
      return { index, lastRowAtMs: progress[index].lastRowAtMs, end: await job.endOffset(index) }
    })
    return { ...advance(through, 0, timeMs), witnesses: await Promise.all(witnesses) }
  }

  async function whenIdle(own: PartitionProgress): Promise<WatermarkAdvance> {
    const progress = (await job.progress()).with(partition, own)
    // A row voids it at once, since a partition whose task is down never reads to its end.
    const holds = proposal?.witnesses.every(({ index, lastRowAtMs }) => progress[index].lastRowAtMs === lastRowAtMs)
    const made = (proposal = holds ? proposal : await propose(progress, own.watermark))
    if (!made?.witnesses.every(({ index, end }) => progress[index].processedTo >= end)) return advance(null, POLL_MS)
    proposal = null
    return silenceMs(own) >= patienceMs(own, rule) ? made : advance(null, 0)
  }

  async function next(own: PartitionProgress): Promise<WatermarkAdvance> {
    const silentMs = silenceMs(own)
    const leftMs = patienceMs(own, rule) - silentMs
    if (leftMs <= 0) return whenIdle(own)
    proposal = null
    // Only a question shows that the silence is the broker's own: it then holds up the next look.
    if (Math.min(silentMs, lookedAtMs - probedAtMs) >= PROBE_MS) {
      probedAtMs = lookedAtMs
      await job.endOffset(partition)
    }
    // Only the median may take a partition past the wall clock.
    const timeMs = silentMs < POLL_MS ? -Infinity : Math.min(own.times.newestMs, own.lastRowAtMs)
    const through = panes.boundaryAt(timeMs - graceMs)
    return advance(through > own.watermark ? through : null, Math.min(POLL_MS, leftMs), timeMs)
  }

  return async (own) => {
    const made = await next(own)
    if (made.through !== null || job.nowMs() - publishedAtMs < POLL_MS) return made
    publishedAtMs = job.nowMs()
    return { ...made, through: own.watermark }
  }
}
