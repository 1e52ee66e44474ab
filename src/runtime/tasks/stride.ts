/** A commit costs about as much as this share of the longest transaction's work. */
const COMMIT_COST = 1 / 8
/** What a transaction's outcome still counts for after the next one. */
const MEMORY = 0.95
const WARY_COMMITS = 24

/**
 * How much a task takes on at a time. A failure loses all that is uncommitted, and a commit has its price, so the best
 * length is Young's interval between checkpoints: the geometric mean of that price and of the work between failures.
 */
export class Stride {
  private committedBytes = 0
  private failures = 0
  private commitsInARow = Infinity

  constructor(private readonly longestBytes: number) {}

  get transactionBytes(): number {
    const bytesPerFailure = this.failures === 0 ? Infinity : this.committedBytes / this.failures
    const interval = Math.sqrt(COMMIT_COST * this.longestBytes * bytesPerFailure)
    // Where failures come faster still, the aim is only that every other transaction gets through.
    return Math.max(1, Math.min(interval, bytesPerFailure, this.longestBytes))
  }

  /** Whether a failure is recent enough to expect another. */
  get wary(): boolean {
    return this.commitsInARow < WARY_COMMITS
  }

  failed(): void {
    this.count(0, 1)
    this.commitsInARow = 0
  }

  committed(bytes: number): void {
    this.count(bytes, 0)
    this.commitsInARow++
  }

  private count(bytes: number, failures: number): void {
    this.committedBytes = MEMORY * this.committedBytes + bytes
    this.failures = MEMORY * this.failures + failures
  }
}
