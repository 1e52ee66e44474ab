// Finds a run's windows. Their results, late parts and Q may lie in any order and number, so they are sorted on disk.
import { serialize } from 'node:v8'
import { needsOnesColumn } from '../analysis'
import { Spool } from '../input/files/io/spool'
import type { Kernels } from '../kernels/kernels'
import { loadKernels } from '../kernels/variants/index'
import type { LogReader } from '../log/log'
import { readLastCheckpoint } from '../runs/checkpoints'
import { type Published, type Reading, batchesOf, decode, endsOf, recordsOf, valuesOf } from '../runs/published'
import type { Run } from '../runs/run'
import { nameOfDeviceResult } from '../serde/records/fleet'
import type { LatePart, LateQRows, PartName } from '../serde/records/late'
import { valueOf } from '../serde/records/log-record'
import type { Summary } from '../serde/records/pipeline'
import { entriesOf, summariesFormat } from '../serde/records/summaries'
import { chunks } from '../support/chunks'
import { groupBy } from '../support/groups'
import { analysisOptionsOf } from '../topology/methods/index'
import { emptyResult } from './merged-counts'
import { type MergedWindow, mergeWindow } from './merged-window'
import { Names } from './names'
import { type LateWindows, type Selection, type WindowName, isSelected, placeOfResults } from './selection'

export interface WholeWindow extends MergedWindow {
  /** As it was published on time. */
  readonly published: Published<'results'>
  /** A device's Q, where that has been sorted too. */
  readonly q?: Iterable<Published<'q'>>
}

interface Gathering extends Selection {
  readonly late: LateWindows | null
  readonly withQ: boolean
  /** Leaves out the windows that cannot have late parts. */
  readonly onlyLate?: boolean
  /** Those to merge with, if not the usual ones. */
  readonly kernels?: Kernels | null
}

/** In the order of reading. Late parts come first, so that every result that they belong to has been published. */
const CHANNELS = ['late', 'late-q', 'summaries', 'results', 'q'] as const
type Source = (typeof CHANNELS)[number]

/** One thing that is known of a window. Its bytes hold only until the next batch is asked for. */
interface Item extends WindowName {
  readonly channel: Source
  readonly bytes: Buffer
  /** Whether it has its window given: a result or a late part at or after the offset that was asked for. */
  readonly isNew: boolean
}

/** An item's entry in the index. */
const [WINDOW, KEY, CHANNEL, IS_NEW, PLACE] = [0, 1, 2, 3, 4]
const DEVICES_PER_BATCH = 64

/** In the order of the results, without their late parts. */
export async function* publishedWindows(log: LogReader, run: Run, selection: Selection): AsyncGenerator<WholeWindow[]> {
  for await (const batch of batchesOf(log, run, 'results', await placeOfResults(log, run, selection)))
    yield batch.flatMap(({ value }) => (isSelected(value, selection) ? { published: value, result: value } : []))
}

/** In order of window and key, each with its late parts. Nothing comes until all has been read. */
export async function* sortedWindows(log: LogReader, run: Run, gathering: Gathering): AsyncGenerator<WholeWindow[]> {
  const { manifest, settings } = run
  const [spool, keys] = [new Spool(), new Names()]
  // A single matrix's window may have late rows from one partition while another holds it open.
  const reducer = gathering.late && !settings.fleet && (await readLastCheckpoint(log, run.checkpoints('reduce', 0)))
  const closedThrough = reducer ? (reducer.reduce?.doneThrough ?? -Infinity) : Infinity

  async function* index(): AsyncGenerator<number[][]> {
    for await (const items of itemsOf(log, run, gathering)) {
      const entries: number[][] = []
      for (const { window, key = '', channel, isNew, bytes } of items)
        entries.push([window, keys.idOf(key), CHANNELS.indexOf(channel), Number(isNew), await spool.putBytes(bytes)])
      yield entries
    }
  }

  const placesOf = (entries: number[][], channel: Source): number[] =>
    entries.filter((entry) => CHANNELS[entry[CHANNEL]] === channel).map((entry) => entry[PLACE])
  const resultIn = (bytes: Buffer): Published<'results'> => decode(run, 'results', bytes)

  function* qIn(entries: number[][]): Generator<Published<'q'>> {
    for (const place of placesOf(entries, 'q')) yield spool.parse(place, (bytes) => decode(run, 'q', bytes))
  }

  async function withParts(entries: number[][], onTime: Published<'results'> | undefined): Promise<WholeWindow> {
    const stored = (channel: Source): { place: number; first: number[] }[] =>
      placesOf(entries, channel).map((place) => {
        const { partition, offset, index, timeMs } = (spool.get(place) as PartName).first
        return { place, first: [partition, offset, index, timeMs] }
      })
    const pieces = groupBy(stored('late-q'), ({ first }) => first.join())
    // By identity, never by arrival, so that a replay gives the same bits.
    const inOrder = stored('late').sort((a, b) => a.first.map((number, i) => number - b.first[i]).find(Boolean) ?? 0)
    const parts = inOrder.map(({ place, first }) => ({
      load: () => spool.get(place) as LatePart,
      pieces: pieces.get(first.join())?.map((piece) => () => spool.get(piece.place) as LateQRows) ?? [],
    }))
    const exact = placesOf(entries, 'summaries').map((place) => spool.get(place) as Summary)[0]
    const kernels = gathering.kernels ?? loadKernels().kernels
    const published = onTime ?? emptyResult(parts[0].load(), manifest, kernels.name)
    const context = { manifest, kernels, exact, spool: gathering.withQ ? spool : undefined }
    return { published, ...(await mergeWindow(published, parts, context)) }
  }

  async function windowsOf(devices: number[][][]): Promise<WholeWindow[]> {
    const windows: WholeWindow[] = []
    for (const entries of devices.filter((own) => own.some((entry) => entry[IS_NEW]))) {
      const onTime = entries.find((entry) => CHANNELS[entry[CHANNEL]] === 'results')
      const result = onTime && spool.parse(onTime[PLACE], resultIn)
      const q = settings.fleet && gathering.withQ ? qIn(entries) : undefined
      const hasParts = entries.some((entry) => CHANNELS[entry[CHANNEL]] === 'late')
      if (result && !hasParts) windows.push({ published: result, result, q })
      else if (result || entries[0][WINDOW] < closedThrough) windows.push({ ...(await withParts(entries, result)), q })
    }
    return windows
  }

  try {
    for await (const entries of keys.sort(index(), 1)) {
      const windows: number[][][] = []
      for (const entry of entries) {
        const last = windows.at(-1)
        if (last?.[0][WINDOW] === entry[WINDOW] && last[0][KEY] === entry[KEY]) last.push(entry)
        else windows.push([entry])
      }
      for (const some of chunks(windows, settings.fleet ? DEVICES_PER_BATCH : 1)) yield await windowsOf(some)
    }
  } finally {
    await spool.close()
  }
}

async function* itemsOf(log: LogReader, run: Run, gathering: Gathering): AsyncGenerator<Item[]> {
  const { late, withQ, onlyLate, follow, consume } = gathering
  const { settings, manifest } = run

  /** Results or Q. Those before `from` are wanted only for their window's late parts. */
  async function* onTime(channel: 'results' | 'q', reading: Reading, from = 0): AsyncGenerator<Item[]> {
    const hasHead = channel === 'results' && settings.fleet
    for await (const records of recordsOf(log, run, channel, reading)) {
      const items: Item[] = []
      for (const record of records) {
        const [bytes, isNew] = [valueOf(record), record.offset >= from]
        const name: WindowName = hasHead ? nameOfDeviceResult(bytes, manifest.schemaIds) : decode(run, channel, bytes)
        if ((isNew && !onlyLate && isSelected(name, gathering)) || late?.mayInclude(name))
          items.push({ key: name.key, window: name.window, channel, bytes, isNew: isNew && channel === 'results' })
      }
      yield items
    }
  }

  if (late) yield* lateItems(log, run, gathering, late)
  const start: Selection = late?.haveNews ? {} : gathering
  const results = await placeOfResults(log, run, { ...gathering, offset: start.offset })
  const sources = [onTime('results', results, gathering.offset)]
  for (const partition of withQ && settings.fleet ? (await endsOf(log, run, 'q')).keys() : []) {
    const offset = start.from && (start.from.at(partition) ?? 0)
    sources.push(onTime('q', { partition, offset, follow, consume }, gathering.from?.at(partition)))
  }
  // A run that is followed may be waiting for any shard's Q to be taken. Otherwise Q is read last, as it was written.
  if (follow) yield* interleaved(sources)
  else for (const source of sources) yield* source
}

async function* lateItems(log: LogReader, run: Run, gathering: Gathering, late: LateWindows): AsyncGenerator<Item[]> {
  const itemFor = (channel: Source, { key, window }: WindowName, value: object, isNew = false): Item[] =>
    late.mayInclude({ key, window }) ? [{ key, window, channel, isNew, bytes: serialize(value) }] : []
  const newFrom = late.haveNews ? (gathering.lateOffset ?? 0) : Infinity
  for await (const batch of batchesOf(log, run, 'late'))
    for (const { value, offset } of batch)
      yield value.parts.flatMap((part) => itemFor('late', part, part, offset >= newFrom))
  for await (const { pieces } of gathering.withQ ? valuesOf(log, run, 'late-q') : [])
    yield pieces.flatMap((piece) => itemFor('late-q', piece, piece))
  if (!needsOnesColumn(analysisOptionsOf(run.settings))) return
  for (const partition of (await endsOf(log, run, 'summaries')).keys()) {
    for await (const records of recordsOf(log, run, 'summaries', { partition })) {
      yield records
        .filter(({ key }) => !key?.toString().startsWith('late/'))
        .flatMap((record) => entriesOf(summariesFormat.decode(valueOf(record))))
        .filter(({ device, start }) => late.mayInclude({ key: device, window: start }))
        .flatMap((entry) => itemFor('summaries', { key: entry.device, window: entry.start }, entry.unpack()))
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
