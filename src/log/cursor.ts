import { type JoinedRecord, PartJoiner } from '../serde/records/parts'
import type { SchemaIds } from '../serde/records/published'
import { UnavailableError } from '../support/errors'
import { type Fetched, type LogReader, OffsetGoneError, type TopicPartition } from './log'

const FETCH_BYTES = 4 << 20
const POLL_MS = 1000
/** A crashed writer's open transaction hides what follows it until it times out. */
const MAX_EMPTY_POLLS = 40

export interface CursorOptions {
  readonly schemaIds?: SchemaIds
  /** Wait for new records until this aborts. Then, or without it, stop at what is the end by then. */
  readonly follow?: AbortSignal
  /** Each batch holds only until the next is asked for, so that its memory can be reused. */
  readonly transient?: boolean
  /** Stops at this offset, in place of the end. A split record that begins before it is read whole. */
  readonly end?: number
}

/** Reads one partition of a run's topic in order, with split records made whole. */
export class Cursor {
  private readonly joiner = new PartJoiner(this.options.schemaIds ?? {})
  private end = this.options.end ?? null
  fetchBytes = FETCH_BYTES
  private releaseLast: Fetched['release']

  constructor(
    private readonly log: LogReader,
    private readonly at: TopicPartition,
    public position: number,
    private readonly options: CursorOptions = {},
  ) {}

  /** At least one record, or null at the end. */
  async next(): Promise<JoinedRecord[] | null> {
    const { follow } = this.options
    for (let emptyPolls = 0; emptyPolls < MAX_EMPTY_POLLS;) {
      const following = follow?.aborted === false
      const reached = this.options.end === undefined ? this.position : Math.min(this.position, this.joiner.neededFrom)
      if (!following && reached >= (this.end ??= await this.log.offsetOf(this.at, 'end'))) return null
      const before = this.position
      const records = await this.fetch(POLL_MS, following ? follow : undefined)
      if (records.length > 0) return records
      if (!following && this.position === before) emptyPolls++
    }
    throw new UnavailableError(
      `A transaction that stays open hides the end of ${this.at.topic}. Try again in a minute.`,
    )
  }

  /** Whatever is there now, which may be nothing. */
  async fetch(maxWaitMs = 0, signal?: AbortSignal): Promise<JoinedRecord[]> {
    const fetched = await this.log.fetch(this.at, this.position, { maxBytes: this.fetchBytes, maxWaitMs, signal })
    this.position = fetched.nextOffset
    if (this.options.transient) this.releaseLast?.()
    this.releaseLast = fetched.release
    return this.joiner.join(fetched.records)
  }

  async *batches(): AsyncGenerator<JoinedRecord[]> {
    for (let records = await this.next(); records !== null; records = await this.next()) yield records
  }
}

/** Every record that a partition holds, in batches. */
export async function* readAll(
  log: LogReader,
  at: TopicPartition,
  options?: CursorOptions,
): AsyncGenerator<JoinedRecord[]> {
  yield* new Cursor(log, at, await log.offsetOf(at, 'start'), options).batches()
}

const LEAST_FETCH_BYTES = 16 << 10

/** The records from one offset up to another, and little more if they take about `bytes`. Each batch holds until the next. */
export async function* readRange(
  log: LogReader,
  at: TopicPartition,
  { from, to, bytes }: Readonly<Record<'from' | 'to' | 'bytes', number>>,
): AsyncGenerator<JoinedRecord[]> {
  const cursor = new Cursor(log, at, from, { transient: true, end: to === Infinity ? undefined : to })
  for (let read = 0; ;) {
    cursor.fetchBytes = Math.ceil(Math.min(FETCH_BYTES, Math.max(1.05 * bytes - read, read / 8, LEAST_FETCH_BYTES)))
    const records = await cursor.next()
    if (records === null) return
    for (const { value } of records) read += value?.length ?? 0
    yield records.filter(({ offset }) => offset < to)
  }
}

const LAST_RECORD_ATTEMPTS = 8

/** The last committed record, sought backward past markers and aborted records. `knownEnd` spares a request. */
export async function readLast(log: LogReader, at: TopicPartition, knownEnd?: number): Promise<JoinedRecord | null> {
  for (let attempt = 1; ; attempt++) {
    try {
      // The start is worth a request only once the search has run into it.
      const start = attempt === 1 ? 0 : await log.offsetOf(at, 'start')
      const stableEnd = (attempt === 1 ? knownEnd : null) ?? (await log.offsetOf(at, 'stableEnd'))
      for (let reach = 4, from = stableEnd; from > start; reach *= 4) {
        from = Math.max(start, stableEnd - reach)
        const cursor = new Cursor(log, at, from)
        let last: JoinedRecord | undefined
        while (cursor.position < stableEnd) last = (await cursor.fetch(POLL_MS)).at(-1) ?? last
        if (last !== undefined) return last
      }
      return null
    } catch (error) {
      // The partition's owner trims it, even while we read.
      if (!(error instanceof OffsetGoneError) || attempt === LAST_RECORD_ATTEMPTS) throw error
    }
  }
}
