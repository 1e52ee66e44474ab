// When a partition seals windows that its rows alone have not closed: when it pauses or is idle, or a bounded run ends.
import type { Panes } from './panes'

/** A partition's progress, as last committed. */
export interface PartitionProgress {
  readonly processedTo: number
  /** The highest time of any row. */
  readonly eventTimeMs: number
  readonly watermark: number
  /** By the wall clock. Late rows do not count, so a backfill holds no window open. */
  readonly lastRowAtMs: number
  readonly times: { readonly newestMs: number }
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

export const STOP_POLL_MS = 25
const POLL_MS = 250
/** A task that could not look for this long was cut off or frozen, and its producers may have been too. */
const OUTAGE_MS = 3000

function advance(through: number | null, askAgainInMs: number | null, highestMs = -Infinity): WatermarkAdvance {
  return { through, highestMs, askAgainInMs }
}

/** The wall clock may have been set back since the last row, so the time between them counts either way. */
function idleInMs({ lastRowAtMs }: PartitionProgress, rule: IdleRule, nowMs: number, watchedMs = Infinity): number {
  return (lastRowAtMs > -Infinity ? rule.busyIdleMs : rule.idleMs) - Math.min(Math.abs(nowMs - lastRowAtMs), watchedMs)
}

/** The time that an idle partition goes by: that of the slowest active one, or with none, that of the foremost. */
function jobTime(progress: readonly PartitionProgress[], activeMs: number[], graceMs: number, nowMs: number): number {
  // After a backfill the last rows are old ones, so a partition has at least the time of its last window with rows.
  const stoodAt = progress
    .map(({ times, watermark, eventTimeMs }) => Math.max(times.newestMs, Math.min(watermark + graceMs, eventTimeMs)))
    .filter((timeMs) => timeMs > -Infinity)
  // A wrong clock may have a partition to itself, so it takes most partitions to pass the wall clock.
  const limitMs = Math.max(nowMs, stoodAt.sort((a, b) => a - b)[(stoodAt.length - 1) >> 1] ?? nowMs)
  return Math.min(limitMs, ...(activeMs.length > 0 ? activeMs : [Math.max(...stoodAt)]))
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
    const highestMs = Math.max(...progress.map(({ eventTimeMs }) => eventTimeMs))
    if (ending === 'close') return advance(panes.closingTime(highestMs), null, highestMs)
    const isActive = (partition: PartitionProgress): boolean => idleInMs(partition, ending, job.nowMs()) > 0
    const counted = isActive(own) ? [own] : progress
    const activeMs = counted.filter(isActive).map((one) => Math.max(one.watermark + ending.graceMs, one.times.newestMs))
    const timeMs = jobTime(counted, activeMs, ending.graceMs, job.nowMs())
    return advance(panes.boundaryAt(timeMs - ending.graceMs), null, timeMs)
  }
}

/**
 * A partition that pauses goes by where it stood. An idle one follows the job's time, which runs on with the wall clock
 * when all are idle. Such a seal is first proposed, and made only when the reading has passed the offsets that were
 * the end at that moment. So a partition that lags is never idle.
 */
export function advanceLive(partition: number, rule: IdleRule, panes: Panes, job: JobView): WatermarkPolicy {
  const { graceMs } = rule
  let proposal: { seal: WatermarkAdvance; witnesses: Record<'index' | 'end' | 'lastRowAtMs', number>[] } | null = null
  let [watchedSinceMs, lookedAtMs] = [-Infinity, -Infinity]

  function lookForIdleness(own: PartitionProgress): number {
    if (Math.abs(job.nowMs() - lookedAtMs) > OUTAGE_MS) watchedSinceMs = job.nowMs()
    lookedAtMs = job.nowMs()
    return idleInMs(own, rule, lookedAtMs, lookedAtMs - watchedSinceMs)
  }

  async function propose(progress: readonly PartitionProgress[], watermark: number): Promise<typeof proposal> {
    const nowMs = job.nowMs()
    // Nothing lies past the last window with rows, so a topic that stays quiet costs no more seals.
    const lastEnd = panes.closingTime(Math.max(...progress.map(({ eventTimeMs }) => eventTimeMs)))
    const sealAt = (timeMs: number): number => Math.min(panes.boundaryAt(timeMs - graceMs), lastEnd)
    const activeMs = progress.filter((one) => idleInMs(one, rule, nowMs) > 0).map((one) => one.watermark + graceMs)
    const timeMs = jobTime(progress, activeMs, graceMs, nowMs)
    const follows = activeMs.length > 0 || sealAt(timeMs) > watermark
    const quietMs = follows ? 0 : Math.min(...progress.map(({ lastRowAtMs }) => Math.abs(nowMs - lastRowAtMs)))
    if (!(sealAt(timeMs + quietMs) > watermark)) return null
    const witnesses = (follows ? [partition] : [...progress.keys()]).map(async (index) => {
      return { index, lastRowAtMs: progress[index].lastRowAtMs, end: await job.endOffset(index) }
    })
    return { seal: advance(sealAt(timeMs + quietMs), POLL_MS, timeMs), witnesses: await Promise.all(witnesses) }
  }

  async function whenIdle(own: PartitionProgress): Promise<WatermarkAdvance> {
    const progress = (await job.progress()).with(partition, own)
    // A row voids it at once, since a partition whose task is down never reads to its end.
    const holds = proposal?.witnesses.every(({ index, lastRowAtMs }) => progress[index].lastRowAtMs === lastRowAtMs)
    const made = (proposal = holds ? proposal : await propose(progress, own.watermark))
    const isRead = made?.witnesses.every(({ index, end }) => progress[index].processedTo >= end)
    if (!made || !isRead || lookForIdleness(own) > 0) return advance(own.watermark, POLL_MS)
    proposal = null
    return made.seal
  }

  return async (own) => {
    const restedMs = Math.abs(job.nowMs() - lookedAtMs)
    if (restedMs < POLL_MS) return advance(null, POLL_MS - restedMs)
    if (lookForIdleness(own) <= 0) return whenIdle(own)
    proposal = null
    if (lookedAtMs - own.lastRowAtMs < POLL_MS) return advance(own.watermark, POLL_MS)
    // Only a question shows that the silence is the broker's own: it then holds up the next look.
    await job.endOffset(partition)
    // Only the median may take a partition past the wall clock.
    const timeMs = Math.min(own.times.newestMs, own.lastRowAtMs)
    return advance(Math.max(own.watermark, panes.boundaryAt(timeMs - graceMs)), POLL_MS, timeMs)
  }
}
