// Many simulated pumps, each with noise and levels of its own, and with faults planted where the caller says.
import assert from 'node:assert'
import { SENSOR_NAMES as columns, createPlant, swingOf } from './plant'

export const FAULT_KINDS = ['offset', 'drift', 'stuck', 'dead', 'silent'] as const

/** A fault lasts from `fromRow` to just before `toRow`, or for ever. Rows count from 0. */
export interface PlantedFault {
  readonly device: string
  /** A stuck sensor repeats its last reading, a dead one sends nothing, and a silent device sends nothing at all. */
  readonly kind: (typeof FAULT_KINDS)[number]
  /** Null for a silent device. */
  readonly sensor: string | null
  readonly fromRow: number
  readonly toRow?: number
  /** In units of the sensor's usual movement: an offset's size, or a drift's growth in 100 rows. */
  readonly size?: number
}

export interface SimulatedFleet {
  readonly devices: readonly string[]
  readonly columns: readonly string[]
  /** The next row of each device in turn, with NaN where a sensor sends nothing. */
  next(): Float64Array[]
}

const DEFAULT_SIZES = { offset: 4, drift: 2 }
/** How far the pumps' levels lie apart, in units of a sensor's usual movement. Each has a normal of its own. */
const LEVEL_SPREAD = 6
const GOLDEN_RATIO = 0.6180339887498949
const STANDARD_SENSORS = {
  offset: 'bearing_temp',
  drift: 'winding_temp',
  stuck: 'vibration',
  dead: 'flow_rate',
  silent: null,
}
/** The sensor dies as one of the demo's windows begins, so no row is left incomplete. */
const ROWS_BETWEEN_FAULTS = 20

/** `pump-01`, `pump-02`, …, padded so that they sort in order. */
export function deviceNames(count: number): string[] {
  return Array.from({ length: count }, (_, i) => `pump-${String(i + 1).padStart(String(count).length, '0')}`)
}

/** One fault of each kind, one after another, on pumps that are spread over the fleet. A small fleet has fewer. */
export function standardFaults(devices: number, fromRow: number): PlantedFault[] {
  const names = deviceNames(devices)
  const kinds = FAULT_KINDS.slice(0, Math.ceil(devices / 2))
  return kinds.map((kind, i) => ({
    device: names[Math.floor(((i + 0.5) * devices) / kinds.length)],
    kind,
    sensor: STANDARD_SENSORS[kind],
    fromRow: fromRow + i * ROWS_BETWEEN_FAULTS,
  }))
}

/** A fault changes no other reading, so a fleet with the same seed and no faults gives the true values. */
export function createFleet(options: {
  devices: number
  seed: number
  faults: readonly PlantedFault[]
}): SimulatedFleet {
  const devices = deviceNames(options.devices)
  const swings = columns.map(swingOf)
  for (const { device, sensor } of options.faults)
    assert(devices.includes(device) && (sensor === null || columns.includes(sensor)), `No ${sensor} on ${device}`)
  const pumps = devices.map((device, i) => ({
    plant: createPlant({ seed: options.seed * 1_000_003 + i, faultAtRow: null }),
    shift: LEVEL_SPREAD * (((i * GOLDEN_RATIO) % 1) - 0.5),
    faults: options.faults.filter((fault) => fault.device === device).map(faultEffect),
  }))
  let row = 0
  return {
    devices,
    columns,
    next() {
      const rows = pumps.map(({ plant, shift, faults }) => {
        const values = plant.next(1).data.map((value, j) => value + shift * swings[j])
        for (const apply of faults) apply(values, row)
        return values
      })
      row++
      return rows
    },
  }
}

function faultEffect(fault: PlantedFault): (values: Float64Array, row: number) => void {
  const { kind, sensor, fromRow, toRow = Infinity } = fault
  const at = sensor === null ? -1 : columns.indexOf(sensor)
  let lastGood: number | undefined
  return (values, row) => {
    if (row < fromRow) lastGood = values[at]
    if (row < fromRow || row >= toRow) return
    if (kind === 'silent') values.fill(NaN)
    else if (kind === 'dead') values[at] = NaN
    else if (kind === 'stuck') values[at] = lastGood ??= values[at]
    else {
      const growth = kind === 'drift' ? (row - fromRow + 1) / 100 : 1
      values[at] += (fault.size ?? DEFAULT_SIZES[kind]) * growth * swingOf(columns[at])
    }
  }
}
