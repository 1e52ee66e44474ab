// Puts a fleet's windows in order of window, then of key. Its memory grows with the devices, and the rest goes to disk.
import { type Matrix, fromRows, toRows } from '../kernels/matrix'
import { sortRows } from '../input/files/sort/external-sort'
import type { OutFolder, WindowTarget } from './out-folder'
import { compareKeys } from './published'
import type { LabelledRows } from './q-order'
import { type Place, Spool } from './spool'
import type { WindowResult } from './window-result'

const INDEX_ROWS_PER_PAGE = 4096
const WINDOWS_PER_BATCH = 256

interface StoredRows {
  readonly matrix: Matrix
  readonly labels: readonly string[]
}

interface StoredWindow {
  readonly window: WindowResult
  readonly tall: readonly Place[]
}

export class WindowSorter implements WindowTarget {
  private readonly spool: Spool
  private readonly keyIds = new Map<string, number>()
  /** A row for each window: its end, its key's id, and its place. Full pages are in the spool. */
  private index: number[][] = []
  private readonly indexPages: Place[] = []
  private tall: Place[] = []
  private widest = 0

  constructor(memoryBytes?: number) {
    this.spool = new Spool(memoryBytes)
  }

  async writeTall(parts: AsyncIterable<LabelledRows>, { columns }: WindowResult): Promise<void> {
    const places: Place[] = []
    for await (const { matrix, labelOf } of parts) {
      const labels = Array.from({ length: matrix.rows }, (_, row) => labelOf(row))
      places.push(await this.spool.put({ matrix, labels } satisfies StoredRows))
    }
    this.tall = places
    this.widest = Math.max(this.widest, columns.length)
  }

  async writeWindow(window: WindowResult): Promise<void> {
    const { key = '' } = window
    const id = this.keyIds.get(key) ?? this.keyIds.size
    this.keyIds.set(key, id)
    const place = await this.spool.put({ window, tall: this.tall } satisfies StoredWindow)
    this.tall = []
    this.index.push([Date.parse(window.window.end ?? ''), id, ...place])
    if (this.index.length === INDEX_ROWS_PER_PAGE) await this.storeIndex()
  }

  /** All that it was given, in batches. Each is written to the folder first, if there is one. */
  async *sorted(folder: OutFolder | null): AsyncGenerator<WindowResult[]> {
    await this.storeIndex()
    await folder?.widenTo(this.widest)
    for await (const places of sortRows(this.rankedIndex(), 2, WINDOWS_PER_BATCH)) {
      const stored = await Promise.all(toRows(places).map(([, , ...at]) => this.spool.get<StoredWindow>(at as Place)))
      for (const { window, tall } of stored) {
        if (tall.length > 0) await folder?.writeTall(this.partsAt(tall), window)
        folder?.writeWindow(window)
      }
      yield stored.map(({ window }) => window)
    }
  }

  close(): Promise<void> {
    return this.spool.close()
  }

  private async storeIndex(): Promise<void> {
    this.indexPages.push(await this.spool.put(this.index))
    this.index = []
  }

  private async *rankedIndex(): AsyncGenerator<Matrix> {
    const ranks = new Float64Array(this.keyIds.size)
    ;[...this.keyIds].sort(([a], [b]) => compareKeys(a, b)).forEach(([, id], rank) => (ranks[id] = rank))
    for (const page of this.indexPages) {
      const rows = await this.spool.get<number[][]>(page)
      yield fromRows(
        rows.map(([end, id, ...place]) => [end, ranks[id], ...place]),
        4,
      )
    }
  }

  private async *partsAt(places: readonly Place[]): AsyncGenerator<LabelledRows> {
    for (const place of places) {
      const { matrix, labels } = await this.spool.get<StoredRows>(place)
      yield { matrix, labelOf: (row) => labels[row] }
    }
  }
}
