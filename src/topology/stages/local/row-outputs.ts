// What the local stage publishes about single rows: dead letters and scores.
import { Scorer } from '../../../analysis/detection/scorer'
import type { DecodedRows } from '../../../input/fields/decoder'
import type { RowFault } from '../../../serde/records/faults'
import type { LogRecord } from '../../../serde/records/log-record'
import { type DeadLetter, type Score, deadLetterFormat, scoresFormat } from '../../../serde/records/published'
import { chunks } from '../../../support/chunks'
import type { OutputRecord, StageContext } from '../../stage'
import { rowNumberOf, timeOf } from './row-runs'
import type { ScoreFeed } from './score-feed'

const NO_VALUES = new Float64Array(0)
const SCORES_PER_RECORD = 2000

export function deadLetter(
  { settings, partition }: Pick<StageContext, 'settings' | 'partition'>,
  record: LogRecord,
  decoded: DecodedRows,
  index: number,
  fault: RowFault,
): DeadLetter {
  const { offset, key } = record
  const columns = settings.layout.columns.length
  const row = rowNumberOf(decoded, index)
  const timeMs = timeOf(decoded, index)
  const alone = decoded.rows === 1 && row === 0
  return {
    ...fault,
    partition,
    offset,
    index,
    row,
    timeMs: Number.isNaN(timeMs) ? null : timeMs,
    key,
    value: alone ? record.value : null,
    values: alone ? NO_VALUES : decoded.values.subarray(index * columns, (index + 1) * columns),
  }
}

export function deadLetterRecord(letter: DeadLetter, { schemaIds }: Pick<StageContext, 'schemaIds'>): OutputRecord {
  const { partition, offset, index } = letter
  return {
    channel: 'dead-letters',
    partition,
    key: `${offset}/${index}`,
    value: deadLetterFormat.write(letter, schemaIds),
  }
}

export type RowScorer = (
  record: LogRecord,
  decoded: DecodedRows,
  start: number,
  end: number,
) => { outputs: OutputRecord[]; alarms: number }

/** Null for a run without a baseline. */
export function rowScorer({ settings, partition, schemaIds }: StageContext, feed: ScoreFeed | null): RowScorer | null {
  const { baseline, layout } = settings
  if (baseline === null) return null
  const scorer = new Scorer(baseline)
  const places = baseline.columns.map((name) => layout.columns.indexOf(name))
  const row = new Float64Array(places.length)

  return (record, decoded, start, end) => {
    const scores: Score[] = []
    for (let index = start; index < end; index++) {
      places.forEach((place, j) => (row[j] = decoded.values[index * layout.columns.length + place]))
      const scored = scorer.score(row)
      const [number, timeMs] = [rowNumberOf(decoded, index), timeOf(decoded, index)]
      scores.push({ index, row: number, timeMs, ...scored, top: scored.top.map((j) => baseline.columns[j]) })
      feed?.add(timeMs, number, row, scored, scorer)
    }
    const alarms = scores.filter(({ alarm }) => alarm)
    const { offset, key } = record
    const toRecords = (channel: 'scores' | 'alarms', all: Score[]): OutputRecord[] =>
      chunks(all, SCORES_PER_RECORD).map((some) => ({
        channel,
        partition,
        key: `${offset}/${some[0].index}`,
        value: scoresFormat.write({ partition, offset, key, scores: some }, schemaIds),
      }))
    return { outputs: [...toRecords('scores', scores), ...toRecords('alarms', alarms)], alarms: alarms.length }
  }
}
