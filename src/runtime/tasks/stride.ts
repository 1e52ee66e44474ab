const SHORTEST = 1 / 16
const STEP_DOWN = 3 / 4
const STEP_UP = 1 / 12
const WARY_COMMITS = 24

/**
 * How much a task takes on at a time. A failure loses all that is uncommitted, so each one shortens the stride, and
 * commits win it back. Where faults are frequent, it settles where about two transactions in three get through.
 */
export class Stride {
  private share = 1
  private commitsInARow = Infinity

  constructor(private readonly longestBytes: number) {}

  get transactionBytes(): number {
    return Math.ceil(this.share * this.longestBytes)
  }

  /** Whether a failure is recent enough to expect another. */
  get wary(): boolean {
    return this.commitsInARow < WARY_COMMITS
  }

  shorten(): void {
    this.share = Math.max(SHORTEST, this.share * STEP_DOWN)
    this.commitsInARow = 0
  }

  lengthen(): void {
    this.share = Math.min(1, this.share + STEP_UP)
    this.commitsInARow++
  }
}
