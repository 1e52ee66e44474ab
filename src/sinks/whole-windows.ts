// A run's results, late parts and Q may lie in any order and number, so they are sorted on disk.
import { serialize } from 'node:v8'
import { needsOnesColumn } from '../analysis/summary'
import { loadKernels } from '../kernels/variants/index'
import { readLastCheckpoint } from '../runs/checkpoints'
import { type Published, type Reading, batchesOf, decode, endsOf, recordsOf, valuesOf } from '../runs/published'
import { nameOfDeviceResult } from '../serde/records/fleet'
import type { LatePart, LateQRows, PartName } from '../serde/records/late'
import { valueOf } from '../serde/records/log-record'
import type { Summary } from '../serde/records/pipeline'
import { entriesOf, summariesFormat } from '../serde/records/summaries'
import { chunks } from '../support/chunks'
import { groupBy } from '../support/groups'
import { analysisOptionsOf } from '../topology/methods/index'
import { type WholeWindow, mergeWindow } from './merged-window'
import { type LateWindows, type Selection, type WindowName, isSelected, placeOfResults } from './selection'
import { Sorter } from './sorter'

interface Gathering extends Selection {
  readonly late: LateWindows | null
  readonly withQ: boolean
  /** Leaves out the windows that cannot have late parts. */
  readonly onlyLate?: boolean
}

/** In the order of reading. Late parts come first, so that every result that they belong to has been published. */
const SOURCES = ['late', 'late-q', 'summaries', 'results', 'q'] as const
type Source = (typeof SOURCES)[number]

/** Keeps one thing that is known of a window. A window is given only if one `isNew`. */
type Keep = (source: Source, name: WindowName, bytes: Buffer, isNew?: boolean) => void

/** What is sorted of each. */
const [WINDOW, KEY, SOURCE, IS_NEW, PLACE] = [0, 1, 2, 3, 4]
const DEVICES_PER_BATCH = 64

/** In order of window and key, each with its late parts. Nothing comes until all has been read. */
export async function* sortedWindows(gathering: Gathering): AsyncGenerator<WholeWindow[]> {
  const { log, run, late, withQ, verifyWith } = gathering
  const { manifest, settings } = run
  const sorter = new Sorter()
  const { spool, names } = sorter
  // A single matrix's window may have late rows from one partition while another holds it open.
  const reducer = late && !settings.fleet && (await readLastCheckpoint(log, run.checkpoints('reduce', 0)))
  const closedThrough = reducer ? (reducer.reduce?.doneThrough ?? -Infinity) : Infinity

  const keep: Keep = (source, { window, key = '' }, bytes, isNew = false) =>
    sorter.add([window, names.placeOf(key), SOURCES.indexOf(source), Number(isNew), spool.putBytes(bytes)])
  const placesOf = (entries: number[][], source: Source): number[] =>
    entries.filter((entry) => SOURCES[entry[SOURCE]] === source).map((entry) => entry[PLACE])

  function* qIn(entries: number[][]): Generator<Published<'q'>> {
    for (const place of placesOf(entries, 'q')) yield decode(run, 'q', spool.bytesAt(place))
  }

  function withParts(entries: number[][], onTime: Published<'results'> | undefined): Promise<WholeWindow> {
    const stored = (source: Source): { place: number; first: number[] }[] =>
      placesOf(entries, source).map((place) => ({ place, first: Object.values((spool.get(place) as PartName).first) }))
    const pieces = groupBy(stored('late-q'), ({ first }) => first.join())
    // By identity, never by arrival, so that a replay gives the same bits.
    const inOrder = stored('late').sort((a, b) => a.first.map((number, i) => number - b.first[i]).find(Boolean) ?? 0)
    const parts = inOrder.map(({ place, first }) => ({
      load: () => spool.get(place) as LatePart,
      pieces: pieces.get(first.join())?.map((piece) => () => spool.get(piece.place) as LateQRows) ?? [],
    }))
    const exact = placesOf(entries, 'summaries').map((place) => spool.get(place) as Summary)[0]
    const kernels = verifyWith ?? loadKernels().kernels
    return mergeWindow(onTime, parts, { manifest, kernels, exact, spool: withQ ? spool : undefined })
  }

  async function windowsOf(groups: number[][][]): Promise<WholeWindow[]> {
    const windows: WholeWindow[] = []
    for (const entries of groups.filter((own) => own.some((entry) => entry[IS_NEW]))) {
      const onTime = entries.find((entry) => SOURCES[entry[SOURCE]] === 'results')
      const result = onTime && decode(run, 'results', spool.bytesAt(onTime[PLACE]))
      const q = settings.fleet && withQ ? qIn(entries) : undefined
      if (result && SOURCES[entries[0][SOURCE]] !== 'late') windows.push({ published: result, result, q })
      else if (result || entries[0][WINDOW] < closedThrough) windows.push({ ...(await withParts(entries, result)), q })
    }
    return windows
  }

  try {
    if (late) await gatherLate(gathering, late, keep)
    await gatherOnTime(gathering, keep)
    for await (const groups of sorter.groups(KEY))
      for (const some of chunks(groups, settings.fleet ? DEVICES_PER_BATCH : 1)) yield await windowsOf(some)
  } finally {
    spool.close()
  }
}

async function gatherOnTime(gathering: Gathering, keep: Keep): Promise<void> {
  const { log, run, late, withQ, onlyLate, follow, consume } = gathering
  const { settings, manifest } = run

  /** Those before `from` are wanted only for their window's late parts. */
  async function read(source: 'results' | 'q', reading: Reading, from = 0): Promise<void> {
    const hasHead = source === 'results' && settings.fleet
    for await (const records of recordsOf(log, run, source, reading)) {
      for (const record of records) {
        const [bytes, isNew] = [valueOf(record), record.offset >= from]
        const name: WindowName = hasHead ? nameOfDeviceResult(bytes, manifest.schemaIds) : decode(run, source, bytes)
        if ((isNew && !onlyLate && isSelected(name, gathering)) || late?.mayInclude(name))
          keep(source, name, bytes, isNew && source === 'results')
      }
    }
  }

  const start = late?.earlier ?? gathering
  const results = await placeOfResults(start)
  const readers = [() => read('results', results, gathering.offset)]
  for (const partition of withQ && settings.fleet ? (await endsOf(log, run, 'q')).keys() : []) {
    const offset = start.from && (start.from.at(partition) ?? 0)
    readers.push(() => read('q', { partition, offset, follow, consume }, gathering.from?.at(partition)))
  }
  // A run that is followed may be waiting for any shard's Q to be taken. Otherwise Q is read last, as it was written.
  if (follow) await Promise.all(readers.map((reader) => reader()))
  else for (const reader of readers) await reader()
}

async function gatherLate({ log, run, withQ, lateOffset }: Gathering, late: LateWindows, keep: Keep): Promise<void> {
  const newFrom = late.earlier ? (lateOffset ?? 0) : Infinity
  for await (const batch of batchesOf(log, run, 'late'))
    for (const { value, offset } of batch)
      for (const part of value.parts.filter(late.mayInclude)) keep('late', part, serialize(part), offset >= newFrom)
  for await (const { pieces } of withQ ? valuesOf(log, run, 'late-q') : [])
    for (const piece of pieces.filter(late.mayInclude)) keep('late-q', piece, serialize(piece))
  if (!needsOnesColumn(analysisOptionsOf(run.settings))) return
  for (const partition of (await endsOf(log, run, 'summaries')).keys()) {
    for await (const records of recordsOf(log, run, 'summaries', { partition })) {
      const onTime = records.filter(({ key }) => !key?.toString().startsWith('late/'))
      for (const entry of onTime.flatMap((record) => entriesOf(summariesFormat.decode(valueOf(record))))) {
        const name = { key: entry.device, window: entry.start }
        if (late.mayInclude(name)) keep('summaries', name, serialize(entry.unpack()))
      }
    }
  }
}
