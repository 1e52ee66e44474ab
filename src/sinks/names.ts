import { sortRows } from '../input/files/sort/external-sort'
import { type Matrix, fromRows } from '../kernels/matrix'

const PAGE_ROWS = 4096

/** Gives names numbers, so that rows with names can be sorted on disk. Its memory grows only with the names. */
export class Names {
  readonly all: string[] = []
  private readonly ids = new Map<string, number>()

  idOf(name: string): number {
    let id = this.ids.get(name)
    if (id === undefined) this.ids.set(name, (id = this.all.push(name) - 1))
    return id
  }

  /** Sorts rows by their first `keys` numbers, and then by the name that the next stands for. No batch splits a tie. */
  async *sort(batches: AsyncIterable<number[][]>, keys: number): AsyncGenerator<number[][]> {
    async function* matrices(): AsyncGenerator<Matrix> {
      for await (const rows of batches) yield fromRows(rows)
    }
    let ranks: number[] = []
    const endTie = (): void => {
      for (const row of tied.splice(0).sort((a, b) => ranks[a[keys]] - ranks[b[keys]])) ready.push(row)
    }
    const [ready, tied]: number[][][] = [[], []]
    for await (const page of sortRows(matrices(), keys, PAGE_ROWS)) {
      if (ranks.length === 0) ranks = this.ranks()
      for (let at = 0; at < page.data.length; at += page.columns) {
        // These rows live long. If `toRows` made them, the engine would take all that it makes for long-lived too.
        const row: number[] = []
        for (let j = 0; j < page.columns; j++) row.push(page.data[at + j])
        if (tied.at(0)?.some((number, j) => j < keys && number !== row[j])) endTie()
        tied.push(row)
      }
      yield ready.splice(0)
    }
    endTie()
    yield ready
  }

  private ranks(): number[] {
    const [ranks, bytes] = [this.all.map(() => 0), this.all.map((name) => Buffer.from(name))]
    const inOrder = [...bytes.keys()].sort((a, b) => bytes[a].compare(bytes[b]))
    inOrder.forEach((id, rank) => (ranks[id] = rank))
    return ranks
  }
}
