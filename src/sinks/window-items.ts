// Reads all that a run has published of some windows: results, Q, late parts and summaries.
import { serialize } from 'node:v8'
import { needsOnesColumn } from '../analysis'
import type { LogReader } from '../log/log'
import type { Run } from '../runs/run'
import { deviceQRowsFormat, nameOfDeviceResult } from '../serde/records/fleet'
import { type PartName, lateQFormat, latePartsFormat } from '../serde/records/late'
import { entriesOf, summariesFormat } from '../serde/records/summaries'
import { type Span, isWithin } from '../support/span'
import { analysisOptionsOf } from '../topology/methods'
import { Names } from './names'
import { type FormatReader, type Reading, batchesOf, endsOf, resultFormatOf, seekWindow } from './published'
import type { QReading, WindowName } from './q-reader'

export interface Selection extends Reading, QReading {
  /** Where the late parts ended when the results did at `offset`. An earlier window is given if it has gained one since. */
  readonly lateOffset?: number
  /** The one device to give. */
  readonly key?: string
  /** Only the windows that start in it. */
  readonly span?: Span
}

export interface LateWindows {
  /** Never false for a selected window with late parts, and seldom true for another. */
  mayInclude(name: WindowName): boolean
  /** The `lateOffset`, or Infinity if no part lies beyond it. */
  readonly newFrom: number
}

export interface Gathering extends Selection {
  readonly late: LateWindows | null
  readonly withQ: boolean
  /** Leaves out the windows that cannot have late parts. */
  readonly onlyLate?: boolean
}

/** One thing that is known of a window. It is new if it lies at or after the offset that was asked for. */
export interface Item extends WindowName {
  readonly kind: number
  readonly bytes: Buffer
  readonly isNew?: boolean
  readonly first?: PartName['first']
}

export const Kind = { result: 0, q: 1, part: 2, piece: 3, summary: 4 }
const FILTER_BITS = 1 << 23

export function isSelected({ key = '', window }: WindowName, selection: Selection): boolean {
  return key === (selection.key ?? key) && isWithin(window, selection.span)
}

/** Null if the selection has no late part. */
export async function findLateWindows(log: LogReader, run: Run, selection: Selection): Promise<LateWindows | null> {
  const { lateOffset = 0 } = selection
  const [bits, keys] = [new Uint8Array(FILTER_BITS / 8), new Names()]
  const bitOf = ({ key = '', window }: WindowName): number =>
    (Math.imul(window % 0x7fffffff, 0x9e3779b1) + Math.imul(keys.idOf(key), 0x85ebca6b)) >>> 9
  const isSet = (bit: number): boolean => (bits[bit >> 3] & (1 << (bit & 7))) !== 0
  let lastOffset = -1
  for await (const batch of batchesOf(log, run, { channel: 'late', format: latePartsFormat })) {
    for (const { value, offset } of batch) {
      for (const bit of value.parts.filter((part) => isSelected(part, selection)).map(bitOf)) {
        bits[bit >> 3] |= 1 << (bit & 7)
        lastOffset = offset
      }
    }
  }
  const mayInclude = (name: WindowName): boolean => isSelected(name, selection) && isSet(bitOf(name))
  return lastOffset < 0 ? null : { mayInclude, newFrom: lastOffset < lateOffset ? Infinity : lateOffset }
}

/** Each batch's bytes hold only until the next is asked for. */
export async function* selectedResults<T extends WindowName>(
  log: LogReader,
  run: Run,
  selection: Selection,
  format: FormatReader<T>,
): AsyncGenerator<{ value: T; offset: number }[]> {
  const { from, to = Infinity } = (!run.settings.fleet && selection.span) || {}
  const offset = selection.offset ?? (from === undefined ? undefined : await seekWindow(log, run, from))
  const reading = { format, offset, follow: selection.follow, transient: true }
  for await (const batch of batchesOf(log, run, { channel: 'results', ...reading })) {
    yield batch.filter(({ value }) => isSelected(value, selection))
    if (batch[batch.length - 1].value.window >= to) return
  }
}

/** The late parts are read first, so every result that they belong to has been published. */
export async function* itemsOf(log: LogReader, run: Run, gathering: Gathering): AsyncGenerator<Item[]> {
  const { late, withQ, onlyLate, follow, consume } = gathering
  if (late) yield* lateItems(log, run, gathering, late)
  const rewinds = late !== null && late.newFrom < Infinity
  const isWanted = (item: Item): boolean =>
    isSelected(item, gathering) && Boolean((item.isNew && !onlyLate) || late?.mayInclude(item))
  const unread = (kind: number, nameIn: FormatReader<WindowName>['read']): FormatReader<Item> => ({
    read(bytes, schemaIds) {
      const { key, window } = nameIn(bytes, schemaIds)
      return { kind, key, window, bytes, isNew: false }
    },
  })

  async function* wanted(batches: AsyncIterable<{ value: Item; offset: number }[]>, from = 0): AsyncGenerator<Item[]> {
    for await (const batch of batches)
      yield batch.map(({ value, offset }) => Object.assign(value, { isNew: offset >= from })).filter(isWanted)
  }

  async function* qOf(partition: number): AsyncGenerator<Item[]> {
    const from = gathering.from && (gathering.from.at(partition) ?? 0)
    const format = unread(Kind.q, (bytes, schemaIds) => deviceQRowsFormat.read(bytes, schemaIds))
    const reading = { partition, format, follow, consume, offset: rewinds ? undefined : from }
    // Rows of Q alone make no window.
    for await (const items of wanted(batchesOf(log, run, { channel: 'q', ...reading }), from))
      yield items.map((item) => ({ ...item, isNew: false }))
  }

  const format = unread(Kind.result, (bytes, schemaIds) =>
    run.settings.fleet ? nameOfDeviceResult(bytes, schemaIds) : resultFormatOf(run).read(bytes, schemaIds),
  )
  const results = selectedResults(log, run, rewinds ? { ...gathering, offset: undefined } : gathering, format)
  const shards = withQ && run.settings.fleet ? await endsOf(log, run, 'q') : []
  const sources = [wanted(results, gathering.offset), ...shards.map((_, shard) => qOf(shard))]
  // A run that is followed may be waiting for any shard's Q to be taken. Otherwise Q is read last, as it was written.
  if (follow) yield* interleaved(sources)
  else for (const source of sources) yield* source
}

async function* lateItems(log: LogReader, run: Run, gathering: Gathering, late: LateWindows): AsyncGenerator<Item[]> {
  const itemsFor = (kind: number, values: readonly PartName[], isNew = false): Item[] =>
    values
      .filter((value) => late.mayInclude(value))
      .map((value) => ({ ...value, kind, isNew, bytes: serialize(value) }))
  for await (const batch of batchesOf(log, run, { channel: 'late', format: latePartsFormat }))
    for (const { value, offset } of batch) yield itemsFor(Kind.part, value.parts, offset >= late.newFrom)
  for await (const batch of gathering.withQ ? batchesOf(log, run, { channel: 'late-q', format: lateQFormat }) : [])
    for (const { value } of batch) yield itemsFor(Kind.piece, value.pieces)
  if (!needsOnesColumn(analysisOptionsOf(run.settings))) return
  const format = { read: (bytes: Buffer) => summariesFormat.decode(bytes) }
  for (const partition of (await endsOf(log, run, 'summaries')).keys()) {
    for await (const batch of batchesOf(log, run, { channel: 'summaries', partition, format })) {
      for (const { value } of batch.filter(({ key }) => !key?.toString().startsWith('late/'))) {
        yield [...entriesOf(value)]
          .map((entry) => ({ key: entry.device, window: entry.start, entry }))
          .filter((name) => late.mayInclude(name))
          .map(({ entry, ...name }) => ({ ...name, kind: Kind.summary, bytes: serialize(entry.unpack()) }))
      }
    }
  }
}

/** Whatever any of them gives, as it comes. */
async function* interleaved<T>(sources: readonly AsyncGenerator<T>[]): AsyncGenerator<T> {
  const ask = async (source: AsyncGenerator<T>) => ({ source, next: await source.next() })
  const asked = new Map(sources.map((source) => [source, ask(source)]))
  while (asked.size > 0) {
    const { source, next } = await Promise.race(asked.values())
    asked.delete(source)
    if (next.done) continue
    yield next.value
    asked.set(source, ask(source))
  }
}
