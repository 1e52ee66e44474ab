import type { CellKind } from '../table/cells'

/** A line that is not blank, near the start of the file. */
export interface SampleRow {
  readonly line: number
  readonly nextLine: number
  readonly cells: readonly string[]
  readonly kinds: readonly CellKind[]
  /** How many cells are numbers or dates. */
  readonly values: number
  readonly comment: boolean
  readonly raw: string
}
