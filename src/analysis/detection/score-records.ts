import type { DeviceScore, DeviceScores } from '../../serde/records/detection'
import type { Origin } from '../../serde/records/fleet-state'
import type { Row } from './model'

/** A wider device's records carry only the sensors that their rows blame. */
const MOST_SENSORS_CARRIED = 16
const ROWS_PER_RECORD = { narrow: 2000, wide: 50 } as const

type Pending = DeviceScores & { readonly scores: DeviceScore[]; readonly warnings: string[] }

/** Gathers devices' verdicts into the records of the scores topic. */
export class ScoreBatch {
  private readonly records: Pending[] = []
  private readonly latest = new Map<string, Pending>()

  /** The origin is that of the row's first reading. */
  add({ key, columns, timeMs, row, alarm, observed, worst }: Row, { partition, offset, index }: Origin): void {
    const { t2, spe, top, expected } = worst
    const latest = this.latest.get(key)
    const record = latest && hasRoom(latest, columns) ? latest : this.begin(key, columns)
    const score = worst.score || 0
    row = Math.round(row)
    record.scores.push({ timeMs, row, partition, offset, index, score, t2, spe, alarm, top, observed, expected })
  }

  warn(key: string, warning: string): void {
    ;(this.latest.get(key) ?? this.begin(key, [])).warnings.push(warning)
  }

  /** Empties the batch. Each device's records are in order. */
  take(): DeviceScores[] {
    this.latest.clear()
    return this.records.splice(0).map(withBlamedOnly)
  }

  private begin(key: string, columns: readonly string[]): Pending {
    const record = { key, sensors: columns.slice(), scores: [], warnings: [] }
    this.records.push(record)
    this.latest.set(key, record)
    return record
  }
}

function hasRoom({ sensors, scores }: Pending, columns: readonly string[]): boolean {
  const most = sensors.length > MOST_SENSORS_CARRIED ? ROWS_PER_RECORD.wide : ROWS_PER_RECORD.narrow
  return scores.length < most && sensors.length === columns.length && sensors.every((name, i) => name === columns[i])
}

function withBlamedOnly(record: Pending): DeviceScores {
  if (record.sensors.length <= MOST_SENSORS_CARRIED) return record
  const carried = [...new Set(record.scores.flatMap(({ top }) => top))]
  const scores = record.scores.map((score) => ({
    ...score,
    top: score.top.map((sensor) => carried.indexOf(sensor)),
    observed: carried.map((sensor) => score.observed[sensor]),
    expected: carried.map((sensor) => score.expected[sensor]),
  }))
  return { ...record, sensors: carried.map((sensor) => record.sensors[sensor]), scores }
}
