// A table's rows as a fleet's readings.
import assert from 'node:assert'
import { SampleKind, type SampleSink } from '../../../serde/records/readings'
import { groupBy } from '../../../support/groups'
import type { RowLayout, Sampling } from '../../fields/decoder'
import { truthIn } from '../../fields/kinds'
import { MAX_NAME_LENGTH } from '../../fields/limits'
import { columnFilter, SampleFields } from '../../fields/sample-fields'
import { rowNumberOf, type CellFault, type TableBatch } from '../../fields/table'
import type { Table } from '../table/rows'

const NO_FAULTS: readonly CellFault[] = []

/** A fleet's file. Its samples are read as rows of numbers and labels, which can be sorted, and then become readings. */
export interface SampleRows extends Pick<Table, 'columns' | 'batches'> {
  /** The numbers in a row, which only a table has names for. */
  readonly width: number
  /** Hands a batch's readings to a sink. */
  emit(batch: TableBatch, sink: SampleSink): void
}

/** Every column is handed on, so that a replay can choose others. The names stay, since they say which booleans are read. */
export function withAllColumns({ sampling }: RowLayout): Sampling {
  assert(sampling, "Only a fleet's layout has samples")
  return { ...sampling, include: sampling.include && ['*', ...sampling.include], exclude: [] }
}

/** The table must have been opened with the fleet's `by`, `pivot` and `value`. Only a chosen column's bad cell is a dead letter. */
export function tableSamples(table: Table, layout: RowLayout): SampleRows {
  const [{ columns }, all] = [table, withAllColumns(layout)]
  const { by, pivot } = all
  const labelNames = [...by, ...pivot]
  const [sensors, keeps] = [new SampleFields(layout, all), columnFilter(layout.sampling ?? all)]
  const places = pivot.length > 0 ? [columns.indexOf(all.value ?? '')] : [...columns.keys()]
  const isChosen = columns.map((name, place) => (pivot.length > 0 ? place === places[0] : keeps(name)))

  const emitRow = (batch: TableBatch, index: number, faults: readonly CellFault[], sink: SampleSink): void => {
    const { values, times } = batch
    const [timeMs, row, at] = [times?.[index] ?? NaN, rowNumberOf(batch, index), index * columns.length]
    const labels = batch.labels?.slice(index * labelNames.length, (index + 1) * labelNames.length) ?? []
    const unnamed = labels.findIndex((label) => label === '' || label.length > MAX_NAME_LENGTH)
    const device = unnamed >= 0 && unnamed < by.length ? null : labels.slice(0, by.length).join('/')
    const ofRow = faults.find(({ column }) => column === null)
    if (ofRow || device === null || unnamed >= 0) {
      const problem = labels[unnamed] === '' ? 'the field is missing' : 'the field is too long to be a name'
      const { reason, detail } = ofRow ?? ({ reason: device === null ? 'no-key' : 'missing', detail: problem } as const)
      sink.reject({ reason, column: ofRow ? null : labelNames[unnamed], detail }, device, timeMs, row)
      return
    }

    const sensor = pivot.length > 0 ? sensors.pivoted(labels.slice(by.length).join('.')) : null
    let [hasBadCell, hasValue] = [false, false]
    for (const place of places) {
      const fault = faults.length > 0 ? faults.find(({ column }) => column === place) : undefined
      if (fault && sensor?.isBoolean) values[at + place] = truthIn(fault.text ?? '')
      const value = values[at + place]
      hasValue ||= isChosen[place] && Number.isFinite(value)
      const isBad = fault
        ? Number.isNaN(value) && !(fault.text && sensor?.missing.hasText(fault.text))
        : Math.abs(value) === Infinity
      if (!isBad || !isChosen[place] || (sensor && !keeps(sensor.name))) continue
      const detail = fault?.detail ?? `${value} is not finite`
      sink.reject({ reason: 'not-a-number', column: sensor?.name ?? columns[place], detail }, device, timeMs, row)
      hasBadCell = true
    }
    if (hasBadCell && !hasValue) return
    sink.reading(device, timeMs, row)
    for (const place of places) {
      const value = values[at + place]
      if (Number.isFinite(value) && !sensor?.missing.hasNumber(value))
        sink.sample(sensor?.name ?? columns[place], value, SampleKind.gauge)
    }
  }

  const emit: SampleRows['emit'] = (batch, sink) => {
    const faults = groupBy(batch.faults, ({ index }) => index)
    for (let index = 0; index < batch.rows; index++) emitRow(batch, index, faults.get(index) ?? NO_FAULTS, sink)
  }
  return { columns, width: columns.length, batches: (size) => table.batches(size), emit }
}
