// Rows that are dead letters for their time alone: too early for --max-skew, or late where windows overlap.
import type { LogReader } from '../log/log'
import { endsOf, readChannel } from '../runs/published'
import type { Run } from '../runs/run'
import type { DeadLetter } from '../serde/records/published'
import type { Settings } from '../topology/settings'

/** Of each partition. A job may have millions, and its status must come at once. */
const LETTERS_READ = 5000

export class UntimelyRows {
  late = 0
  early = 0
  private lastDetail = ''

  constructor(private readonly settings: Pick<Settings, 'fleet'>) {}

  add({ reason, detail }: Pick<DeadLetter, 'reason' | 'detail'>): void {
    if (reason === 'too-early') this.early++
    if (reason === 'late') [this.late, this.lastDetail] = [this.late + 1, detail]
  }

  /** Null if there are none. */
  get warning(): string | null {
    const { late, early, lastDetail, settings } = this
    const sentences = [
      late > 0 &&
        `${rowsWere(late)} late, and left out of the results. The last says: "${lastDetail}" Replay the job with a longer --grace, and give that to a new job. If a producer stalled, a longer --idle waits for it.`,
      early > 0 &&
        `${rowsWere(early)} too far ahead in time, and left out of the results. Set the producer's clock, or allow for it with a longer --max-skew${settings.fleet ? '' : ' and --by FIELD'}.`,
    ]
    return sentences.filter(Boolean).join(' ') || null
  }
}

export function rowsWere(count: number): string {
  return count === 1 ? '1 row was' : `${count.toLocaleString('en')} rows were`
}

/** The warning that a run's latest dead letters add up to, if there is one. */
export async function untimelyRowsWarning(log: LogReader, run: Run): Promise<string | null> {
  const ends = await endsOf(log, run, 'dead-letters')
  const starts = await endsOf(log, run, 'dead-letters', 'start')
  const from = ends.map((end, partition) => Math.max(starts[partition], end - LETTERS_READ))
  const rows = new UntimelyRows(run.settings)
  for await (const letters of readChannel(log, run, 'dead-letters', from))
    for (const letter of letters) rows.add(letter)
  const isPart = from.some((offset) => offset > 0)
  return rows.warning && `${isPart ? 'Among the latest dead letters, ' : ''}${rows.warning}`
}
