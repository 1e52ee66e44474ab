// Finds a run's windows. Their results, late parts and Q may lie in any order and number, so they are sorted on disk.
import type { LogReader } from '../log/log'
import { readLastCheckpoint } from '../runs/checkpoints'
import type { Run } from '../runs/run'
import { type DeviceQRows, type DeviceResult, deviceQRowsFormat } from '../serde/records/fleet'
import type { LatePart, LateQRows } from '../serde/records/late'
import type { Summary } from '../serde/records/pipeline'
import type { Result } from '../serde/records/published'
import { chunks } from '../support/chunks'
import { groupBy } from '../support/groups'
import { emptyResult } from './merged-counts'
import type { StoredPart } from './merged-window'
import { Names } from './names'
import { type FormatReader, resultFormatOf } from './published'
import { Spool } from '../input/files/io/spool'
import { type Gathering, Kind, type Selection, itemsOf, selectedResults } from './window-items'

export interface Found {
  /** As it was published on time. */
  readonly result: Result | DeviceResult
  /** A device's Q, where that has been sorted too. */
  readonly q?: Iterable<DeviceQRows>
  /** `exact` is the summary of the rows on time, where the run has one and its analysis gains by it. */
  readonly late?: { readonly parts: readonly StoredPart[]; readonly exact: Summary | null; readonly spool?: Spool }
}

/** An item's entry in the index. After these come the four numbers of its part's first row. */
const [WINDOW, KEY, KIND, IS_NEW, PLACE, FIRST] = [0, 1, 2, 3, 4, 5]
const DEVICES_PER_BATCH = 64

/** In the order of the results, without their late parts. */
export async function* publishedWindows(log: LogReader, run: Run, selection: Selection): AsyncGenerator<Found[]> {
  for await (const batch of selectedResults(log, run, selection, resultFormatOf(run)))
    yield batch.map(({ value }) => ({ result: value }))
}

/**
 * In order of window and key, each with its late parts. Nothing comes until all has been read.
 * `kernel` names the one for a window that has only late parts.
 */
export async function* sortedWindows(
  log: LogReader,
  run: Run,
  gathering: Gathering,
  kernel: () => string,
): AsyncGenerator<Found[]> {
  const { manifest, settings } = run
  const [spool, keys] = [new Spool(), new Names()]
  // A single matrix's window may have late rows from one partition while another holds it open.
  const reducer = gathering.late && !settings.fleet && (await readLastCheckpoint(log, run.checkpoints('reduce', 0)))
  const closedThrough = reducer ? (reducer.reduce?.doneThrough ?? -Infinity) : Infinity

  async function* index(): AsyncGenerator<number[][]> {
    for await (const items of itemsOf(log, run, gathering)) {
      const entries: number[][] = []
      for (const item of items) {
        const { window, key = '', kind, isNew = false, bytes, first } = item
        const { partition = 0, offset = 0, index = 0, timeMs = 0 } = first ?? {}
        const place = await spool.putBytes(bytes)
        entries.push([window, keys.idOf(key), kind, Number(isNew), place, partition, offset, index, timeMs])
      }
      yield entries
    }
  }

  const recordAt = <T extends object>(entry: number[], format: FormatReader<T>): T =>
    spool.parse(entry[PLACE], (bytes) => format.read(bytes, manifest.schemaIds))

  function* qAt(entries: number[][]): Generator<DeviceQRows> {
    for (const entry of entries) if (entry[KIND] === Kind.q) yield recordAt(entry, deviceQRowsFormat)
  }

  function windowOf(entries: number[][]): Found | null {
    const name = { window: entries[0][WINDOW], key: keys.all[entries[0][KEY]] }
    const onTime = entries.find((entry) => entry[KIND] === Kind.result)
    if (!entries.some((entry) => entry[IS_NEW]) || (!onTime && name.window >= closedThrough)) return null
    const result = onTime ? recordAt(onTime, resultFormatOf(run)) : emptyResult(name, manifest, kernel())
    const q = settings.fleet && gathering.withQ ? qAt(entries) : undefined
    return { result, q, late: entries.some((entry) => entry[KIND] === Kind.part) ? lateOf(entries) : undefined }
  }

  function lateOf(entries: number[][]): Found['late'] {
    const ofKind = (kind: number): number[][] => entries.filter((entry) => entry[KIND] === kind)
    const pieces = groupBy(ofKind(Kind.piece), (entry) => entry.slice(FIRST).join())
    const parts = ofKind(Kind.part)
      .sort(byFirstRow)
      .map((entry): StoredPart => ({
        load: () => spool.get(entry[PLACE]) as LatePart,
        pieces: (pieces.get(entry.slice(FIRST).join()) ?? []).map(
          (piece) => () => spool.get(piece[PLACE]) as LateQRows,
        ),
      }))
    const summary = ofKind(Kind.summary).at(0)
    const exact = summary ? (spool.get(summary[PLACE]) as Summary) : null
    return { parts, exact, spool: gathering.withQ ? spool : undefined }
  }

  try {
    for await (const entries of keys.sort(index(), 1)) {
      for (const ofWindow of groupBy(entries, (entry) => entry[WINDOW]).values()) {
        const devices = [...groupBy(ofWindow, (entry) => entry[KEY]).values()]
        for (const some of chunks(devices, DEVICES_PER_BATCH))
          yield some.map(windowOf).filter((found) => found !== null)
      }
    }
  } finally {
    await spool.close()
  }
}

/** By identity, never by arrival, so that a replay gives the same bits. */
function byFirstRow(a: number[], b: number[]): number {
  const at = a.findIndex((number, place) => place >= FIRST && number !== b[place])
  return at < 0 ? 0 : a[at] - b[at]
}
