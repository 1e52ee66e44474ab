import type { Fetched } from '../log/log'
import { bisect } from '../support/bisect'
import type { ChannelPartition } from '../topology/stage'
import { type TaskContext, channelKey } from './task-context'
import type { TransactionSizer } from './transaction-sizer'

const POLL_MS = 2000
/** For each partition: two transactions, and what is fetched ahead. */
const KEPT_FETCHES = 6
/** And besides: the block by which each of those transactions may run over, and the unfinished one before them. */
const KEPT_BLOCKS = 3
/** A task takes a portion whole, so portions must be small for a transaction to end near its size. */
const PORTIONS_PER_TRANSACTION = 4

interface Kept {
  readonly source: string
  readonly from: number
  readonly arrival: Promise<Fetched>
  fetched?: Fetched
  /** The cache itself, and each portion that is in use. */
  holders: number
}

/**
 * Fetches for one task, through all its restarts. After a failure it keeps what it fetches until a checkpoint is past
 * that, so the next failure costs the computing again but not the reading. Committed records never change.
 */
export class FetchCache {
  /** The oldest first. */
  private readonly kept = new Set<Kept>()
  private readonly mostKept: number

  constructor(
    private readonly context: TaskContext,
    private readonly sizer: TransactionSizer,
    /** Ends the fetches that outlive an attempt. */
    private readonly stop: AbortSignal,
  ) {
    const { blockRows, layout } = context.run.settings
    const blockBytes = 8 * blockRows * layout.columns.length
    this.mostKept = KEPT_FETCHES + Math.ceil((KEPT_BLOCKS * blockBytes) / context.tuning.fetchBytes)
  }

  /** Records before `newFrom` only rebuild state, so they do not count toward a portion. */
  async fetch(source: ChannelPartition, offset: number, newFrom: number, attempt: AbortSignal): Promise<Fetched> {
    const covers = ({ from, fetched }: Kept): boolean => from <= offset && offset < (fetched?.nextOffset ?? from + 1)
    const kept = this.keptOf(source).find(covers) ?? (this.sizer.recentlyFailed ? this.keep(source, offset) : null)
    const isRouted = source.channel === 'rows' && this.context.run.settings.fleet !== undefined
    if (kept === null) return this.read(source, offset, attempt, isRouted)
    kept.holders++
    const some = portion(await kept.arrival, offset, newFrom, this.sizer.transactionBytes / PORTIONS_PER_TRANSACTION)
    return { ...some, release: () => letGo(kept) }
  }

  /** No restart will read before this offset. */
  forget(source: ChannelPartition, beforeOffset: number): void {
    for (const kept of this.keptOf(source)) if (kept.fetched && kept.fetched.nextOffset <= beforeOffset) this.drop(kept)
  }

  close(): void {
    for (const kept of this.kept) this.drop(kept)
  }

  private read(source: ChannelPartition, offset: number, signal: AbortSignal, asTable = false): Promise<Fetched> {
    const { log, run, tuning } = this.context
    return log.fetch(run.at(source), offset, { maxBytes: tuning.fetchBytes, maxWaitMs: POLL_MS, signal, asTable })
  }

  private keep(source: ChannelPartition, from: number): Kept {
    const kept: Kept = { source: channelKey(source), from, arrival: this.read(source, from, this.stop), holders: 1 }
    this.kept.add(kept)
    for (const old of this.keptOf(source).slice(0, -this.mostKept)) this.drop(old)
    const arrive = (fetched?: Fetched): void => {
      kept.fetched = fetched
      if (!fetched || fetched.nextOffset === from) this.drop(kept)
    }
    kept.arrival.then(arrive, () => arrive())
    return kept
  }

  private drop(kept: Kept): void {
    if (this.kept.delete(kept)) letGo(kept)
  }

  private keptOf(source: ChannelPartition): Kept[] {
    return [...this.kept].filter((kept) => kept.source === channelKey(source))
  }
}

/** A fetch that is still on its way has a holder: whoever asked for it. */
function letGo(kept: Kept): void {
  if (--kept.holders === 0) kept.fetched?.release?.()
}

/** The records from `offset` on, through at least one new one, if there is any, and about this many bytes of those. */
function portion(fetched: Fetched, offset: number, newFrom: number, bytes: number): Fetched {
  const { records, nextOffset } = fetched
  const start = bisect(records, (record) => record.offset >= offset)
  let end = bisect(records, (record) => record.offset >= Math.max(offset, newFrom))
  for (let room = bytes; end < records.length && room > 0; end++) room -= records[end].value?.length ?? 1
  return { ...fetched, records: records.slice(start, end), nextOffset: records.at(end)?.offset ?? nextOffset }
}
