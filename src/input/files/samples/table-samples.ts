// A table's rows as a fleet's readings.
import assert from 'node:assert'
import type { RowLayout } from '../../fields/decoder'
import { truthIn } from '../../fields/kinds'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import { columnFilter } from '../../fields/sample-fields'
import { SampleKind, type SampleSink } from '../../../serde/records/readings'
import { rowNumberOf, type CellFault, type Table, type TableBatch } from '../../fields/table'
import { MissingValues } from '../table/cells'
import type { SampleFile, SampleRows } from './sample-file'

const NO_FAULTS: readonly CellFault[] = []

/** The table must have been opened with the fleet's `by`, `pivot` and `value`. */
export function tableSamples(table: Table): SampleFile {
  return {
    sourceColumns: table.sourceColumns,
    columns: table.columns,
    notes: table.notes,
    get skipped() {
      return table.skipped
    },
    close: () => table.close(),
    read: (layout) => ({
      width: table.columns.length,
      batches: (rowsPerBatch) => table.batches(rowsPerBatch),
      emit: emitter(table.columns, layout),
    }),
  }
}

/** Every numeric column is handed on, so that a replay can choose others. Only a chosen one's bad cell is a dead letter. */
function emitter(columns: readonly string[], { sampling, missing }: RowLayout): SampleRows['emit'] {
  assert(sampling, "Only a fleet's layout has samples")
  const { by, pivot, include } = sampling
  const labelNames = [...by, ...pivot]
  const valuePlace = columns.indexOf(sampling.value ?? '')
  const keeps = columnFilter(sampling)
  const isChosen = columns.map((name, place) => (pivot.length > 0 ? place === valuePlace : keeps(name)))
  const markers = new MissingValues(missing)

  const emitRow = (batch: TableBatch, index: number, faults: readonly CellFault[], sink: SampleSink): void => {
    const { values, times } = batch
    const [timeMs, row, at] = [times?.[index] ?? NaN, rowNumberOf(batch, index), index * columns.length]
    const labels = batch.labels?.slice(index * labelNames.length, (index + 1) * labelNames.length) ?? []
    const unnamed = labels.findIndex((label) => label === '' || label.length > MAX_NAME_LENGTH)
    const device = unnamed >= 0 && unnamed < by.length ? null : labels.slice(0, by.length).join('/')
    const sensor = pivot.length > 0 && unnamed < 0 ? labels.slice(by.length).join('.') : null
    const own = sensor === null ? null : markers.forColumn(sensor)

    const ofRow = faults.find(({ column }) => column === null)
    if (ofRow) {
      sink.reject({ reason: ofRow.reason, column: null, detail: ofRow.detail }, device, timeMs, row)
      return
    }
    if (device === null || unnamed >= 0) {
      const detail = labels[unnamed] === '' ? 'the field is missing' : 'the field is too long to be a name'
      const reason = device === null ? 'no-key' : 'missing'
      sink.reject({ reason, column: labelNames[unnamed], detail }, device, timeMs, row)
      return
    }

    let rejected = 0
    const rejectCell = (place: number, detail: string): void => {
      rejected++
      sink.reject({ reason: 'not-a-number', column: sensor ?? columns[place], detail }, device, timeMs, row)
    }
    for (const { column, detail, text } of faults) {
      if (
        column === null ||
        !isChosen[column] ||
        (sensor !== null && !keeps(sensor)) ||
        (text !== undefined && own?.has(text))
      )
        continue
      const truth = sensor !== null && include?.includes(sensor) ? truthIn(text ?? '') : NaN
      if (Number.isNaN(truth)) rejectCell(column, detail)
      else values[at + column] = truth
    }
    for (let place = 0; place < columns.length; place++) {
      const value = values[at + place]
      if (isChosen[place] && Math.abs(value) === Infinity) rejectCell(place, `${value} is not finite`)
    }
    if (rejected > 0 && !isChosen.some((chosen, place) => chosen && Number.isFinite(values[at + place]))) return
    sink.reading(device, timeMs, row)
    for (let place = 0; place < columns.length; place++) {
      const value = values[at + place]
      if (!Number.isFinite(value)) continue
      if (sensor === null) sink.sample(columns[place], value, SampleKind.gauge)
      else if (place === valuePlace && !own?.numbers.includes(value)) sink.sample(sensor, value, SampleKind.gauge)
    }
  }

  return (batch, sink) => {
    const { faults } = batch
    for (let index = 0, next = 0; index < batch.rows; index++) {
      const first = next
      while (faults.at(next)?.index === index) next++
      emitRow(batch, index, next === first ? NO_FAULTS : faults.slice(first, next), sink)
    }
  }
}
