// How far each receiver has been told of a run's incidents, on a compacted topic of its own.
import { readAll } from '../../log/cursor'
import type { Log } from '../../log/log'
import type { Run } from '../../runs/run'
import { notifiedFormat, withheldFormat } from '../../serde/records/detection'
import { valueOf } from '../../topology/stage'

/** The receiver has accepted the incidents before `offset`, but for those at the offsets in `withheld`, which rise. */
export interface Progress {
  readonly offset: number
  readonly withheld: readonly number[]
}

/** Null for a receiver that is new to the run. */
export async function readProgress(log: Log, run: Run, receiver: string): Promise<Progress | null> {
  const latest = new Map<string, Buffer>()
  for await (const records of readAll(log, run.notified))
    for (const record of records) latest.set(String(record.key), valueOf(record))
  const [notified, withheld] = [latest.get(receiver), latest.get(`${receiver}/withheld`)]
  if (notified === undefined) return null
  let sum = 0
  const gaps = withheld ? withheldFormat.decode(withheld).gaps : []
  return { offset: notifiedFormat.decode(notified).offset, withheld: gaps.map((gap) => (sum += gap)) }
}

export function writeProgress(log: Log, run: Run, receiver: string, { offset, withheld }: Progress): Promise<void> {
  const gaps = withheld.map((at, i) => at - (withheld[i - 1] ?? 0))
  return log.append([
    { ...run.notified, key: Buffer.from(`${receiver}/withheld`), value: withheldFormat.encode({ gaps }) },
    { ...run.notified, key: Buffer.from(receiver), value: notifiedFormat.encode({ offset }) },
  ])
}
