// Puts records of a fleet's windows in order of time, then of key. Its memory grows with the devices, and the rest goes to disk.
import { sortRows } from '../input/files/sort/external-sort'
import { type Matrix, fromRows, toRows } from '../kernels/matrix'
import { compareKeys } from './published'
import { type Place, Spool } from './spool'

const INDEX_ROWS_PER_PAGE = 4096
const WINDOWS_PER_BATCH = 256

export interface WindowRecord {
  readonly key: string
  readonly window: number
  readonly bytes: Buffer
}

export class WindowOrder {
  readonly spool: Spool
  private readonly keyIds = new Map<string, number>()
  /** A row for each window: its time, its key's id, and its place. Full pages are in the spool. */
  private index: number[][] = []
  private readonly indexPages: Place[] = []

  constructor(memoryBytes?: number) {
    this.spool = new Spool(memoryBytes)
  }

  async add({ key, window, bytes }: WindowRecord): Promise<void> {
    const id = this.keyIds.get(key) ?? this.keyIds.size
    this.keyIds.set(key, id)
    this.index.push([window, id, ...(await this.spool.putBytes(bytes))])
    if (this.index.length === INDEX_ROWS_PER_PAGE) await this.storeIndex()
  }

  async *sorted(): AsyncGenerator<WindowRecord[]> {
    await this.storeIndex()
    const keys = [...this.keyIds.keys()].sort(compareKeys)
    for await (const rows of sortRows(this.rankedIndex(keys), 2, WINDOWS_PER_BATCH)) {
      const batch: WindowRecord[] = []
      for (const [window, rank, position, length] of toRows(rows))
        batch.push({ key: keys[rank], window, bytes: await this.spool.getBytes([position, length]) })
      yield batch
    }
  }

  private async storeIndex(): Promise<void> {
    this.indexPages.push(await this.spool.put(fromRows(this.index, 4)))
    this.index = []
  }

  private async *rankedIndex(keys: readonly string[]): AsyncGenerator<Matrix> {
    const ranks = new Float64Array(keys.length)
    keys.forEach((key, rank) => (ranks[this.keyIds.get(key) ?? 0] = rank))
    for (const place of this.indexPages) {
      const page = await this.spool.get<Matrix>(place)
      yield { ...page, data: page.data.map((value, at) => (at % 4 === 1 ? ranks[value] : value)) }
    }
  }
}
