// A run's late parts by device and window. They come in any order and any number, so they are sorted on disk.
import { needsOnesColumn } from '../analysis'
import { sortRows } from '../input/files/sort/external-sort'
import { type Matrix, fromRows, toRows } from '../kernels/matrix'
import { readAll } from '../log/cursor'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { type PartName, lateQFormat, latePartsFormat } from '../serde/records/late'
import type { Summary } from '../serde/records/pipeline'
import { entriesOf, summariesFormat } from '../serde/records/summaries'
import { bisect } from '../support/bisect'
import { analysisOptionsOf } from '../topology/methods'
import { valueOf } from '../topology/stage'
import { batchesOf, endsOf } from './published'
import { type Place, Spool } from './spool'
import type { StoredPart } from './merged-window'

export type WindowName = Pick<PartName, 'key' | 'window'>

export interface LateWindow extends WindowName {
  readonly parts: readonly StoredPart[]
  /** The summary of its rows on time, where the run has one and its analysis gains by it. */
  readonly exact: Summary | null
  /** Whether any of them lies at or after the offset that the store was given. */
  readonly isNew: boolean
}

interface StoreOptions {
  /** The one device to keep. */
  readonly key?: string
  readonly withQ: boolean
  readonly newFrom?: number
}

/** The index has such a row for each part, followed by one for each piece of its Q. */
type Entry = [
  window: number,
  device: number,
  ...first: [number, number, number, number],
  firstRow: number,
  isNew: number,
  ...Place,
]

const SORT_KEYS = 7
const ENTRY_WIDTH = 10
/** The `firstRow` of a part's own entry. */
const PART = -1
/** That of the summary of the rows on time. */
const ON_TIME = -2
const PAGE_ENTRIES = 1024
const FILTER_BITS = 1 << 23

export class LateStore {
  readonly spool = new Spool()
  hasNew = false
  private readonly devices = new Map<string, number>()
  private readonly keys: string[] = []
  /** Spares most windows, which have no late part, a look at the index. */
  private readonly filter = new Uint8Array(FILTER_BITS / 8)
  private readonly pages: { place: Place; last: Entry; taken: Uint8Array }[] = []
  private cached: { page: number; entries: Entry[] } | null = null
  /** How far `untaken` has got. */
  private swept = 0
  private count = 0

  /** What the run has published by now. Null if that is nothing. */
  static async open(log: LogReader, run: Run, options: StoreOptions): Promise<LateStore | null> {
    const store = new LateStore()
    try {
      for await (const page of sortRows(store.entriesOf(log, run, options), SORT_KEYS, PAGE_ENTRIES)) {
        const entries = toRows(page) as Entry[]
        const place = await store.spool.put(entries)
        store.pages.push({ place, last: entries[page.rows - 1], taken: new Uint8Array(page.rows) })
        store.count += page.rows
      }
    } catch (error) {
      await store.close()
      throw error
    }
    return store.count > 0 ? store : null
  }

  /** Never false for a window with late parts, and seldom true for another. */
  mayHold({ key, window }: WindowName): boolean {
    const device = this.devices.get(key)
    if (device === undefined) return false
    const bit = bitOf(window, device)
    return (this.filter[bit >> 3] & (1 << (bit & 7))) !== 0
  }

  async take(name: WindowName): Promise<LateWindow | null> {
    if (!this.mayHold(name)) return null
    const order = ([window, device]: Entry): number =>
      window - name.window || device - (this.devices.get(name.key) ?? 0)
    const page = bisect(this.pages, ({ last }) => order(last) >= 0)
    if (page === this.pages.length) return null
    const at = page * PAGE_ENTRIES + bisect(await this.page(page), (entry) => order(entry) >= 0)
    return order(await this.entry(at)) === 0 ? (await this.windowAt(at)).found : null
  }

  /** The windows that start before this time and were not taken, in order. Each is given once. */
  async *untaken(beforeMs: number): AsyncGenerator<LateWindow> {
    while (this.swept < this.count && (await this.entry(this.swept))[0] < beforeMs) {
      const wasTaken = this.pages[Math.floor(this.swept / PAGE_ENTRIES)].taken[this.swept % PAGE_ENTRIES]
      const { found, end } = await this.windowAt(this.swept)
      this.swept = end
      if (found && !wasTaken) yield found
    }
  }

  close(): Promise<void> {
    return this.spool.close()
  }

  private async *entriesOf(log: LogReader, run: Run, options: StoreOptions): AsyncGenerator<Matrix> {
    const { key, withQ, newFrom = 0 } = options
    const isWanted = (name: WindowName): boolean => name.key === (key ?? name.key)
    for await (const batch of batchesOf(log, run, { channel: 'late', format: latePartsFormat })) {
      for (const { value, offset } of batch) {
        const entries: Entry[] = []
        for (const part of value.parts.filter(isWanted)) entries.push(await this.add(part, PART, offset >= newFrom))
        yield fromRows(entries, ENTRY_WIDTH)
      }
    }
    if (this.keys.length === 0) return
    if (needsOnesColumn(analysisOptionsOf(run.settings))) yield* this.summaryEntries(log, run)
    if (!withQ) return
    for await (const batch of batchesOf(log, run, { channel: 'late-q', format: lateQFormat })) {
      for (const { value } of batch) {
        const entries: Entry[] = []
        for (const piece of value.pieces.filter(isWanted)) entries.push(await this.add(piece, piece.firstRow, false))
        yield fromRows(entries, ENTRY_WIDTH)
      }
    }
  }

  private async *summaryEntries(log: LogReader, run: Run): AsyncGenerator<Matrix> {
    const first = { partition: -2, offset: 0, index: 0, timeMs: 0 }
    for (const partition of (await endsOf(log, run, 'summaries')).keys()) {
      for await (const records of readAll(log, run.at({ channel: 'summaries', partition }))) {
        const entries: Entry[] = []
        for (const record of records.filter(({ key }) => !key?.toString().startsWith('late/'))) {
          for (const entry of entriesOf(summariesFormat.decode(valueOf(record)))) {
            const name = { key: entry.device, window: entry.start, first }
            if (this.mayHold(name)) entries.push(await this.add({ ...name, ...entry.unpack() }, ON_TIME, false))
          }
        }
        yield fromRows(entries, ENTRY_WIDTH)
      }
    }
  }

  private async add(value: PartName, firstRow: number, isNew: boolean): Promise<Entry> {
    const { key, window, first } = value
    const device = this.devices.get(key) ?? this.keys.push(key) - 1
    this.devices.set(key, device)
    this.hasNew ||= isNew
    const bit = bitOf(window, device)
    this.filter[bit >> 3] |= 1 << (bit & 7)
    const place = await this.spool.put(value)
    return [window, device, first.partition, first.offset, first.index, first.timeMs, firstRow, Number(isNew), ...place]
  }

  /** A piece whose part came after the parts were read belongs to none. */
  private async windowAt(start: number): Promise<{ found: LateWindow | null; end: number }> {
    const { spool } = this
    const [window, device] = await this.entry(start)
    this.pages[Math.floor(start / PAGE_ENTRIES)].taken[start % PAGE_ENTRIES] = 1
    const parts: (StoredPart & { pieces: StoredPart['pieces'][number][] })[] = []
    let [end, isNew, owner] = [start, false, '']
    let exact: Summary | null = null
    for (; end < this.count; end++) {
      const entry = await this.entry(end)
      if (entry[0] !== window || entry[1] !== device) break
      const [, , partition, offset, index, timeMs, firstRow, entryIsNew, ...place] = entry
      const first = `${partition}/${offset}/${index}/${timeMs}`
      isNew ||= entryIsNew === 1
      if (firstRow === ON_TIME) exact = await spool.get<Summary>(place)
      else if (firstRow === PART) {
        parts.push({ load: () => spool.get(place), pieces: [] })
        owner = first
      } else if (first === owner) parts[parts.length - 1].pieces.push(() => spool.get(place))
    }
    return { found: parts.length > 0 ? { key: this.keys[device], window, parts, exact, isNew } : null, end }
  }

  private async entry(at: number): Promise<Entry> {
    return (await this.page(Math.floor(at / PAGE_ENTRIES)))[at % PAGE_ENTRIES]
  }

  private async page(page: number): Promise<Entry[]> {
    if (this.cached?.page !== page) this.cached = { page, entries: await this.spool.get(this.pages[page].place) }
    return this.cached.entries
  }
}

function bitOf(window: number, device: number): number {
  return (Math.imul(window % 0x7fffffff, 0x9e3779b1) + Math.imul(device, 0x85ebca6b)) >>> 9
}
