import { Spool } from '../input/files/io/spool'
import { sortRows } from '../input/files/sort'
import { type Matrix, fromRows } from '../kernels/matrix'
import { Dictionary } from '../serde/records/routed'

export const SORT_MEMORY_BYTES = 32 << 20
const PAGE_ROWS = 4096
/** What sorting a page may take, so that a few rows get no more memory than they need. */
const PAGE_BYTES = 128 * PAGE_ROWS

/** Sorts rows of numbers on disk. A name stands in a row as its place in `names`, and anything else in `spool`. */
export class Sorter {
  readonly names = new Dictionary()
  readonly spool = new Spool()
  private readonly rows: number[][] = []
  private readonly pages: number[] = []

  add(row: number[]): void {
    if (this.rows.push(row) === PAGE_ROWS) this.pages.push(this.spool.put(fromRows(this.rows.splice(0))))
  }

  /** By the numbers before `nameAt`, and then by the bytes of the name there. Rows that tie come as one group. */
  async *groups(nameAt: number): AsyncGenerator<number[][][]> {
    const names = this.names.names.map((name) => Buffer.from(name))
    const [inOrder, ranks] = [[...names.keys()].sort((a, b) => names[a].compare(names[b])), names.map(() => 0)]
    inOrder.forEach((place, rank) => (ranks[place] = rank))
    const groups: number[][][] = []
    const memoryBytes = Math.min(SORT_MEMORY_BYTES, (this.pages.length + 1) * PAGE_BYTES)
    for await (const { columns, data } of sortRows(this.ranked(nameAt, ranks), nameAt + 1, PAGE_ROWS, memoryBytes)) {
      for (let at = 0; at < data.length; at += columns) {
        // These rows live long. If `toRows` made them, the engine would take all that it makes for long-lived too.
        const row: number[] = []
        for (let j = 0; j < columns; j++) row.push(j === nameAt ? inOrder[data[at + j]] : data[at + j])
        const last = groups.at(-1)
        if (last?.[0].every((number, j) => j > nameAt || number === row[j])) last.push(row)
        else groups.push([row])
      }
      yield groups.splice(0, groups.length - 1)
    }
    yield groups
  }

  private *ranked(nameAt: number, ranks: readonly number[]): Generator<Matrix> {
    for (const place of [...this.pages, this.spool.put(fromRows(this.rows))]) {
      const page = this.spool.get(place) as Matrix
      for (let at = nameAt; at < page.data.length; at += page.columns) page.data[at] = ranks[page.data[at]]
      yield page
    }
  }
}
