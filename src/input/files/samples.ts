// A fleet's file. Its samples are read as rows of numbers and labels, which can be sorted, and then become readings.
import assert from 'node:assert'
import type { RowFault } from '../../serde/records/faults'
import { SampleKind, type SampleSink } from '../../serde/records/readings'
import type { RowLayout, Sampling } from '../fields/decoder'
import { truthIn } from '../fields/cells'
import { MAX_NAME_LENGTH } from '../fields/limits'
import { columnFilter, SampleFields } from '../fields/sample-fields'
import { rowNumberOf, type CellFault, type TableBatch } from '../fields/table'
import { createSampleDecoder } from '../rows'
import type { Records } from './records'
import type { Table } from './table/rows'

export interface SampleRows extends Pick<Table, 'columns'> {
  batches(size: number): AsyncIterable<TableBatch>
  /** Hands a sink what one row holds. `faults` are that row's. */
  emit(batch: TableBatch, index: number, faults: readonly CellFault[], sink: SampleSink): void
}

/** Every column is handed on, so that a replay can choose others. The names stay, since they say which booleans are read. */
function withAllColumns({ sampling }: RowLayout): Sampling {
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

  const emit: SampleRows['emit'] = (batch, index, faults, sink) => {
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
  return { columns, batches: (size) => table.batches(size), emit }
}

// A record's row is an event, then a sample's kind and value, or NaN for none. Its labels are the device, and the column or the fault.
const [EVENT, KIND, VALUE, WIDTH] = [0, 1, 2, 3]
const [STARTS, GOES_ON, REJECTED, HAS_NO_DEVICE] = [0, 1, 2, 3]

/**
 * Decodes each record as a topic's would be, and makes a row of each sample. The sort is stable, so the rows of one
 * reading stay together. Without `timed`, the readings have no times.
 */
export function recordSamples(all: Records, layout: RowLayout, timed: boolean, skip: SampleSink['skip']): SampleRows {
  const [values, times, rowNumbers]: number[][] = [[], [], []]
  const labels: string[] = []
  let [row, place] = [0, '']

  function add(event: number, device: string, timeMs: number, label = ''): void {
    values.push(event, 0, NaN)
    times.push(timed ? timeMs : NaN)
    rowNumbers.push(row)
    labels.push(device, label)
  }

  const collector: SampleSink = {
    reading: (device, timeMs) => add(STARTS, device, timeMs),
    sample(column, value, kind) {
      // A reading's first sample shares its row.
      if (!Number.isNaN(values[values.length - WIDTH + VALUE])) add(GOES_ON, '', times[times.length - 1])
      values[values.length - WIDTH + KIND] = kind
      values[values.length - WIDTH + VALUE] = value
      labels[labels.length - 1] = column
    },
    reject(fault, device, timeMs) {
      const placed = JSON.stringify({ ...fault, detail: `${place}: ${fault.detail}` })
      add(device === null ? HAS_NO_DEVICE : REJECTED, device ?? '', timeMs, placed)
    },
    skip,
  }

  function take(): TableBatch {
    const taken = (numbers: number[]): Float64Array => new Float64Array(numbers.splice(0))
    const rest = { rows: times.length, faults: [], labels: labels.splice(0) }
    return { ...rest, values: taken(values), times: taken(times), rowNumbers: taken(rowNumbers) }
  }

  return {
    columns: Array<string>(WIDTH).fill(''),
    async *batches(leastRows) {
      const decoder = createSampleDecoder({ ...layout, sampling: withAllColumns(layout) }, null)
      for await (const some of all) {
        for (const record of some) {
          place = record.place
          // A file's record has no timestamp to fall back on; where times are not wanted, any will do.
          decoder.decode({ offset: ++row, timeMs: timed ? -1 : 0, key: null, value: record.value }, collector)
          if (times.length >= leastRows) yield take()
        }
      }
      if (times.length > 0) yield take()
    },
    emit(batch, index, _, sink) {
      const [{ values, times, labels = [] }, at] = [batch, index * WIDTH]
      const [event, device, label] = [values[at + EVENT], labels[2 * index], labels[2 * index + 1]]
      const [timeMs, row] = [times?.[index] ?? NaN, rowNumberOf(batch, index)]
      if (event >= REJECTED) sink.reject(JSON.parse(label) as RowFault, event === REJECTED ? device : null, timeMs, row)
      if (event === STARTS) sink.reading(device, timeMs, row)
      if (!Number.isNaN(values[at + VALUE])) sink.sample(label, values[at + VALUE], values[at + KIND] as SampleKind)
    },
  }
}
