import type * as Avro from '#records'
import { RecordFormat } from '../binary/record-format'

/** A run of an earlier format is migrated to this one when it is resumed. */
export const CURRENT_FORMAT = 3

/** Its version is the run's format, so that a release which does not know that format refuses the run. */
export const runFormat = new RecordFormat<Avro.Run>('Run', { version: CURRENT_FORMAT })
