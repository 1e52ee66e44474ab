// What the incidents stage reads and remembers.
import type * as Avro from '#records'
import { RecordFormat } from '../binary/record-format'

/** Where each of an entry's numbers lies among its `ENTRY_WIDTH`. */
export const Entry = { timeMs: 0, row: 1, score: 2, blamed: 3, observed: 4, expected: 5 } as const
export const ENTRY_WIDTH = 6
/** What `blamed` holds if it is no column. */
export const NO_ALARM = -1
export const WATERMARK = -2
export const LAST_WATERMARK = -3

export const rowScoresFormat = new RecordFormat<Avro.RowScores>('RowScores')
export const incidentsCheckpointFormat = new RecordFormat<Avro.IncidentsCheckpoint>('IncidentsCheckpoint')
