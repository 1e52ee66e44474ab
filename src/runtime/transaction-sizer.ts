const RECENT_COMMITS = 24
/** On a slow link, a transaction twice as long as one that took this would come near its timeout. */
const SLOW_COMMIT_MS = 5000
const BATCHES_PER_TRANSACTION = 4

/** How much work goes into one transaction. A failure loses it all, so each failure halves it, and each quick commit doubles it. */
export class TransactionSizer {
  transactionBytes = this.longestBytes
  private commitsInARow = Infinity

  constructor(private readonly longestBytes: number) {}

  /** Whether a failure is recent enough to expect another. */
  get recentlyFailed(): boolean {
    return this.commitsInARow < RECENT_COMMITS
  }

  /** A task takes a batch whole, so after a failure batches must be small for a transaction to end near its size. */
  get batchBytes(): number {
    return this.recentlyFailed ? this.transactionBytes / BATCHES_PER_TRANSACTION : Infinity
  }

  failed(): void {
    this.transactionBytes = Math.ceil(this.transactionBytes / 2)
    this.commitsInARow = 0
  }

  committed(tookMs = 0): void {
    if (tookMs < SLOW_COMMIT_MS) this.transactionBytes = Math.min(2 * this.transactionBytes, this.longestBytes)
    this.commitsInARow++
  }
}
