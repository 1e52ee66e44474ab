import type { DeviceScore, DeviceScores } from '../../serde/records/detection'
import type { Origin } from '../../serde/records/fleet-state'
import type { RowVerdict } from './monitor'

/** A wider device's records carry only the sensors that their rows blame. */
const MOST_SENSORS_CARRIED = 16
const ROWS_PER_RECORD = { narrow: 2000, wide: 50 } as const

type Pending = DeviceScores & { readonly scores: DeviceScore[]; readonly warnings: string[] }

/** Gathers devices' verdicts into the records of the scores topic. */
export class ScoreBatch {
  private readonly records: Pending[] = []
  private readonly latest = new Map<string, Pending>()

  /** The origin is that of the row's first reading. */
  add({ key, columns, timeMs, row, alarm, observed, worst }: RowVerdict, { partition, offset, index }: Origin): void {
    const { t2, spe, top, expected } = worst
    let record = this.latest.get(key)
    if (!record || !hasRoom(record, columns)) record = this.begin(key, columns)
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
    return this.records.splice(0).map((record) => (isWide(record) ? withBlamedOnly(record) : record))
  }

  private begin(key: string, columns: readonly string[]): Pending {
    const record = { key, sensors: columns.slice(), scores: [], warnings: [] }
    this.records.push(record)
    this.latest.set(key, record)
    return record
  }
}

function isWide({ sensors }: Pending): boolean {
  return sensors.length > MOST_SENSORS_CARRIED
}

function hasRoom(record: Pending, columns: readonly string[]): boolean {
  const { sensors, scores } = record
  if (scores.length >= ROWS_PER_RECORD[isWide(record) ? 'wide' : 'narrow']) return false
  for (let i = 0; i < columns.length; i++) if (sensors[i] !== columns[i]) return false
  return sensors.length === columns.length
}

function withBlamedOnly(record: Pending): DeviceScores {
  const carried = [...new Set(record.scores.flatMap(({ top }) => top))]
  const scores = record.scores.map((score) => ({
    ...score,
    top: score.top.map((sensor) => carried.indexOf(sensor)),
    observed: carried.map((sensor) => score.observed[sensor]),
    expected: carried.map((sensor) => score.expected[sensor]),
  }))
  return { ...record, sensors: carried.map((sensor) => record.sensors[sensor]), scores }
}
