// Holds a fleet's windows back with their rows of Q, which have to be read in the order of the results.
import { deserialize, serialize } from 'node:v8'
import type { Matrix } from '../kernels/matrix'
import type { OutFolder, WindowTarget } from './out-folder'
import type { LabelledRows } from './q-order'
import type { Place } from './spool'
import { WindowOrder } from './window-order'
import type { WindowResult } from './window-result'

interface StoredRows {
  readonly matrix: Matrix
  readonly labels: readonly string[]
}

interface StoredWindow {
  readonly window: WindowResult
  readonly tall: readonly Place[]
}

export class WindowSorter implements WindowTarget {
  private readonly order: WindowOrder
  private tall: Place[] = []
  private widest = 0

  constructor(memoryBytes?: number) {
    this.order = new WindowOrder(memoryBytes)
  }

  async writeTall(parts: AsyncIterable<LabelledRows>, { columns }: WindowResult): Promise<void> {
    const places: Place[] = []
    for await (const { matrix, labelOf } of parts) {
      const labels = Array.from({ length: matrix.rows }, (_, row) => labelOf(row))
      places.push(await this.order.spool.put({ matrix, labels } satisfies StoredRows))
    }
    this.tall = places
    this.widest = Math.max(this.widest, columns.length)
  }

  writeWindow(window: WindowResult): Promise<void> {
    const bytes = serialize({ window, tall: this.tall.splice(0) } satisfies StoredWindow)
    return this.order.add({ key: window.key ?? '', window: Date.parse(window.window.end ?? ''), bytes })
  }

  /** All that it was given, in batches. Each is written to the folder first, if there is one. */
  async *sorted(folder: OutFolder | null): AsyncGenerator<WindowResult[]> {
    await folder?.widenTo(this.widest)
    for await (const records of this.order.sorted()) {
      const stored = records.map(({ bytes }) => deserialize(bytes) as StoredWindow)
      for (const { window, tall } of stored) {
        if (tall.length > 0) await folder?.writeTall(this.partsAt(tall), window)
        folder?.writeWindow(window)
      }
      yield stored.map(({ window }) => window)
    }
  }

  close(): Promise<void> {
    return this.order.spool.close()
  }

  private async *partsAt(places: readonly Place[]): AsyncGenerator<LabelledRows> {
    for (const place of places) {
      const { matrix, labels } = await this.order.spool.get<StoredRows>(place)
      yield { matrix, labelOf: (row) => labels[row] }
    }
  }
}
