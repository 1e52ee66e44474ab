import { Cursor } from '../log/cursor'
import { OffsetGoneError, readableOf } from '../log/log'
import { unless } from '../support/errors'
import { factorKey } from '../topology/messages'
import { valueOf } from '../topology/stage'
import type { AssemblePorts } from '../topology/stages/assemble/assemble'
import { readingAhead } from './factors-ahead'
import type { TaskScope } from './task-context'

const FETCH_WAIT_MS = 500
const MAX_INDEXED = 1 << 16

/** Finds one partition's factors: in Redis, or, when that has lost them, in the factors topic. */
export function factorLookup({ id, run, log, clock, cache, tuning }: TaskScope): Omit<AssemblePorts, 'served'> {
  const at = run.at({ channel: 'factors', partition: id.partition })
  const fromCache = cache && readingAhead(cache, tuning.factorsAhead ?? 0)
  let cacheHasFailed = cache === null
  const misses = new Map<string, { nextScanMs: number; scannedTo: number | null }>()
  /** Where the factors that the scanner has passed lie. Those before `forgottenBefore` may have been dropped. */
  const offsets = new Map<string, number>()
  let [scanner, forgottenBefore] = [new Cursor(log, at, -1), 0]
  /** The last batch read, since factors are mostly asked for in the order that they were written. */
  let lastBatch = new Map<string, Buffer>()

  async function readUntil(key: string, cursor: Cursor, end: number): Promise<Buffer | undefined> {
    while (cursor.position < end && !lastBatch.has(key)) {
      const records = await cursor.fetch(FETCH_WAIT_MS).catch(unless(OffsetGoneError, null))
      // The purger has moved the start past the cursor. What it removed was used, so the search goes on from there.
      if (records === null) return scanFrom(await log.offsetOf(at, 'start'), key, end)
      lastBatch = new Map(records.map((record) => [String(record.key), valueOf(record)]))
      if (cursor !== scanner) continue
      // Dropping the lot now and then is cheaper than dropping the oldest each time.
      if (offsets.size > MAX_INDEXED) forget(records.at(0)?.offset ?? cursor.position)
      for (const record of records) offsets.set(String(record.key), record.offset)
    }
    return lastBatch.get(key)
  }

  function forget(before: number): void {
    offsets.clear()
    forgottenBefore = before
  }

  function scanFrom(start: number, key: string, end: number): Promise<Buffer | undefined> {
    forget(start)
    return readUntil(key, (scanner = new Cursor(log, at, start)), end)
  }

  async function fromTopic(key: string): Promise<Buffer | undefined> {
    const miss = misses.get(key) ?? {
      nextScanMs: clock.nowMs() + (cacheHasFailed ? 0 : tuning.cacheWaitMs),
      scannedTo: null,
    }
    misses.set(key, miss)
    const offset = offsets.get(key)
    const indexed =
      offset === undefined ? undefined : await readUntil(key, new Cursor(log, at, offset), scanner.position)
    if (indexed || clock.nowMs() < miss.nextScanMs) return indexed

    const { start, stableEnd } = await readableOf(log, at)
    for (const [trimmed, offset] of offsets) {
      if (offset >= start) break
      offsets.delete(trimmed)
    }
    const mayBeForgotten = miss.scannedTo === null && forgottenBefore > start
    let found = await (scanner.position < start ? scanFrom(start, key, stableEnd) : readUntil(key, scanner, stableEnd))
    if (mayBeForgotten) found ??= await scanFrom(start, key, stableEnd)
    misses.set(key, { nextScanMs: clock.nowMs() + tuning.cacheWaitMs, scannedTo: stableEnd })
    return found
  }

  return {
    async factor(address) {
      const cached = await fromCache?.(address)
      const value = cached ?? (await fromTopic(factorKey(address)))
      if (!value) return null
      misses.delete(factorKey(address))
      cacheHasFailed = !cached
      if (cached) lastBatch.clear()
      return value
    },

    async mayTurnUp(addresses) {
      if (addresses.length === 0) return false
      const end = await log.offsetOf(at, 'end')
      return addresses.some((address) => (misses.get(factorKey(address))?.scannedTo ?? -1) < end)
    },
  }
}
