// What the incidents stage reads and remembers.
import type * as Avro from '#records'
import { RecordFormat } from '../binary/record-format'

/** Where each of an entry's numbers lies among its `width`. */
export const Entry = { timeMs: 0, row: 1, score: 2, blamed: 3, observed: 4, expected: 5, width: 6 } as const
/** What `blamed` holds if it is no column. */
export const Marker = { noAlarm: -1, watermark: -2, lastWatermark: -3 } as const

export const rowScoresFormat = new RecordFormat<Avro.RowScores>('RowScores')
export const incidentsCheckpointFormat = new RecordFormat<Avro.IncidentsCheckpoint>('IncidentsCheckpoint')
