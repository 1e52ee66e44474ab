import { excerpt } from '../../../support/text'
import type { Fields } from '../../fields/datum'
import type { FieldSelection } from '../../fields/field-reader'
import type { SourceColumn, TableOptions } from '../../fields/table'
import { JsonFieldReader } from '../../formats/json/fields'
import type { BatchBuilder } from './batch-builder'
import { asLabel } from './cells'
import { addFaults, selectionOf, textAt } from './fields'
import type { Roles } from './roles'
import type { TimeReader } from './time-reader'

/** Makes a table's rows of records that have been parsed into plain values. */
export class RecordRows {
  readonly selection: FieldSelection
  /** The fields that are read as text: the time's, and then the labels. */
  readonly textNames: readonly string[]
  /** The records that `--where` has left out. */
  skipped = 0
  private readonly reader: JsonFieldReader
  private readonly timeFields: number

  /** Without `times`, each row's time is given with it. `unit` is what messages count records in. */
  constructor(
    fields: readonly SourceColumn[],
    roles: Roles,
    options: TableOptions,
    private readonly times: TimeReader | null,
    private readonly unit: 'line' | 'record',
  ) {
    this.selection = selectionOf(fields, roles, options)
    this.reader = new JsonFieldReader(this.selection)
    this.timeFields = times ? roles.time.length : 0
    this.textNames = [...(times ? roles.time : []), ...roles.labels].map((index) => fields[index].name)
  }

  /** False if the record is left out. */
  add(record: Fields, rowNumber: number, place: number, batch: BatchBuilder, timeMs = 0): boolean {
    const { reader } = this
    reader.read(record, batch.values, batch.offset)
    if (!reader.outcome.matches) {
      this.skipped++
      return false
    }
    addFaults(batch, reader.outcome, this.unit, place)
    this.finish(
      this.textNames.map((name) => textAt(record, name)),
      rowNumber,
      place,
      batch,
      timeMs,
    )
    return true
  }

  /** Ends a row whose numbers are in the batch already. */
  finish(texts: readonly string[], rowNumber: number, place: number, batch: BatchBuilder, timeMs = 0): void {
    if (texts.length > 0) {
      const labels = texts.slice(this.timeFields).map(asLabel)
      if (this.times) timeMs = this.times.read(texts.slice(0, this.timeFields), labels.join('\n'))
      batch.label(labels)
    }
    if (Number.isNaN(timeMs)) {
      const text = excerpt(texts.slice(0, this.timeFields).join(' '))
      batch.fault(null, 'no-time', `${this.unit} ${place}: ${text} is not a time`)
    }
    batch.add(rowNumber, timeMs)
  }
}
