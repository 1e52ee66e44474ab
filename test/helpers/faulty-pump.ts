import { SENSOR_NAMES, deviceNames, fleetRows } from '../../src/jobs/sources/plant'

export const PUMP_START = Date.UTC(2024, 0, 1)

/** Simulated pumps' rows as objects, one a second from each, without the cells that were not sent. */
export function pumpRecords({ rows, devices = 1, seed = 1, faults = [] }) {
  const names = deviceNames(devices)
  const rounds = fleetRows(names, seed, faults)
  return Array.from({ length: rows }, (_, row) =>
    rounds.next().value.map((values, i) => ({
      time: new Date(PUMP_START + 1000 * row).toISOString(),
      device: names[i],
      ...Object.fromEntries(SENSOR_NAMES.map((name, j) => [name, values[j]]).filter(([, v]) => !Number.isNaN(v))),
    })),
  ).flat()
}

export const jsonLinesOf = (records) => records.map((record) => `${JSON.stringify(record)}\n`).join('')

export const offsetIn = (device, fromRow, toRow) => ({ device, kind: 'offset', sensor: 'bearing_temp', fromRow, toRow })
