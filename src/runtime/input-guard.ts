import { type Fetched, InputChangedError, type Log } from '../log/log'
import type { Run } from '../runs/run'
import { NO_EPOCH, type Position } from '../serde/records/checkpoint'

/** A topic that was deleted and made anew has other records at the same offsets. Its id tells. */
export async function refuseIfMadeAnew(log: Log, run: Run): Promise<void> {
  const { input, inputId } = run.manifest
  if (input === null || inputId === null) return
  const id = await log.topicId(input)
  if (id !== null && id !== inputId) throw new InputChangedError(`The topic ${input} was deleted and made anew`)
}

/**
 * Checks that one partition of the user's topic still holds what a task has read of it. A partition that lost its tail,
 * as in an unclean election, goes on under a new leader epoch, and the broker knows where the old one now ends.
 */
export class InputGuard {
  /** The latest that the task has seen in the partition's records. */
  leaderEpoch = this.saved.leaderEpoch
  private hasUncheckedReads = false
  private checked = Promise.resolve()

  constructor(
    private readonly log: Log,
    private readonly run: Run,
    private readonly saved: Position,
  ) {}

  async checkAtStart(): Promise<void> {
    await refuseIfMadeAnew(this.log, this.run)
    await this.refuseIfTruncated(this.saved.processedTo)
  }

  /** Call it before the records are used, with the offset that had been reached before this fetch. */
  async checkFetch({ leaderEpoch = NO_EPOCH }: Fetched, readTo: number): Promise<void> {
    if (leaderEpoch > this.leaderEpoch) {
      await this.refuseIfTruncated(readTo)
      this.leaderEpoch = leaderEpoch
    }
    this.hasUncheckedReads = true
  }

  /** If the topic is the same after the fetches, then they all read that topic. A failure is given again by later calls. */
  checkReads(): Promise<void> {
    if (this.hasUncheckedReads) this.checked = this.checked.then(() => refuseIfMadeAnew(this.log, this.run))
    this.hasUncheckedReads = false
    return this.checked
  }

  private async refuseIfTruncated(readTo: number): Promise<void> {
    const at = this.run.at(this.saved)
    const end = this.leaderEpoch === NO_EPOCH ? null : await this.log.endOfEpoch(at, this.leaderEpoch)
    if (end === null || end >= readTo) return
    await refuseIfMadeAnew(this.log, this.run)
    throw new InputChangedError(
      `Partition ${at.partition} of ${at.topic} has lost its tail: ` +
        `the job has read to offset ${readTo}, but the broker dropped the records from offset ${end} on`,
    )
  }
}
