// What the simulator sends, and when: one plant in packed rows, or a fleet with a JSON sample to a record.
import type { Options, ResultOptions } from '../../config/options'
import type { InputShape } from '../../config/resolve'
import { encodePackedRows } from '../../input/rows'
import { sleep, systemClock } from '../../support/clock'
import { UnavailableError } from '../../support/errors'
import type { RoundRobinWriter } from './file-rows'
import { createPlant } from './plant'
import { type PlantedFault, createFleet, standardFaults } from './simulated-fleet'

const ROWS_PER_RECORD = 100
const LIVE_ROWS_PER_SECOND = 2000
const LIVE_HEALTHY_ROWS = 30 * LIVE_ROWS_PER_SECOND
const DEMO = { windows: 6, healthyWindows: 3, rowsPerWindow: 2000, recordEveryMs: 15 }
const FLEET = { rowsPerWindow: 60, healthyRows: 180, faultyRows: 300, liveRowEveryMs: 1000, rowsToFirstLiveFault: 30 }
/** `tsqr produce` cannot know how long a job will learn for, so its fleet stays healthy for this many rows. */
const PRODUCED_HEALTHY_ROWS = 600

export interface Simulation {
  /** Infinity for one that runs until stopped. */
  readonly steps: number
  /** When a step is to be sent, counted from the start. */
  dueAfterMs(step: number): number
  /** Call it once for each step, in order. */
  records(step: number): Iterable<{ value: Buffer; key?: Buffer }>
  readonly faults: readonly (PlantedFault & { readonly fromMs: number })[]
}

/** What the records hold, and the options that read them. */
export interface SimulatedInput extends Pick<InputShape, 'format' | 'sourceColumns'> {
  readonly choices: ResultOptions & { readonly window: number }
}

export function simulatedInput({ devices, follow }: Options): SimulatedInput {
  if (devices === undefined) {
    const { columns } = createPlant({ seed: 0, faultAtRow: null })
    const sourceColumns = columns.map((name, i) => ({ name, position: i + 1, kind: 'number' as const }))
    return { format: 'own', sourceColumns, choices: { window: 1000 } }
  }
  const kinds = { time: 'time', device: 'text', sensor: 'text', value: 'number' } as const
  return {
    format: 'json',
    sourceColumns: Object.entries(kinds).map(([name, kind], i) => ({ name, position: i + 1, kind })),
    choices: { window: follow ? 30_000 : 60_000, time: ['time'], by: ['device'], pivot: ['sensor'], value: 'value' },
  }
}

/** For `tsqr produce`: in step with the wall clock, for ever. */
export function producedSimulation(options: Options, header: Buffer | undefined): Simulation {
  if (options.devices === undefined) return livePlant(options, header)
  const timing = { startMs: Date.now(), rowEveryMs: FLEET.liveRowEveryMs, rows: Infinity }
  return fleetSimulation(options, timing, PRODUCED_HEALTHY_ROWS)
}

/** For `tsqr run`. Without --follow: the last few whole windows before now, whatever their length. */
export function simulationFor(options: Options, windowMs: number): Simulation {
  if (options.devices !== undefined) return fleetForRun(options, windowMs)
  if (options.follow) return livePlant(options)
  const { windows, healthyWindows, rowsPerWindow, recordEveryMs } = DEMO
  const timing = {
    startMs: windowsAgo(windows, windowMs),
    rowEveryMs: windowMs / rowsPerWindow,
    rows: windows * rowsPerWindow,
  }
  return plantSimulation(options, timing, healthyWindows * rowsPerWindow, recordEveryMs)
}

interface Timing {
  readonly startMs: number
  readonly rowEveryMs: number
  readonly rows: number
}

function windowsAgo(windows: number, windowMs: number): number {
  return (Math.floor(Date.now() / windowMs) - windows) * windowMs
}

/** A healthy run has other noise than a faulty one, so that a baseline is never judged on its own rows. */
function seedFor({ healthy }: Options): number {
  return healthy ? 2 : 1
}

function livePlant(options: Options, header?: Buffer): Simulation {
  const rowEveryMs = 1000 / LIVE_ROWS_PER_SECOND
  const timing = { startMs: Date.now(), rowEveryMs, rows: Infinity }
  return plantSimulation(options, timing, LIVE_HEALTHY_ROWS, ROWS_PER_RECORD * rowEveryMs, header)
}

function plantSimulation(
  options: Options,
  { startMs, rowEveryMs, rows }: Timing,
  healthyRows: number,
  recordEveryMs: number,
  header?: Buffer,
): Simulation {
  const plant = createPlant({ seed: seedFor(options), faultAtRow: options.healthy ? null : healthyRows })
  return {
    steps: rows / ROWS_PER_RECORD,
    dueAfterMs: (step) => (step + 1) * recordEveryMs,
    records(step) {
      const timeOf = (i: number): number => startMs + Math.floor((step * ROWS_PER_RECORD + i + 0.5) * rowEveryMs)
      const times = Float64Array.from({ length: ROWS_PER_RECORD }, (_, i) => timeOf(i))
      return [
        { value: encodePackedRows({ columns: plant.columns, matrix: plant.next(ROWS_PER_RECORD), times }, header) },
      ]
    },
    faults: [],
  }
}

/** The faults begin once --learn is done. A live fleet starts in the past, so that nobody has to wait for that. */
function fleetForRun(options: Options, windowMs: number): Simulation {
  const { learn = { rows: 0 }, follow } = options
  const rowEveryMs = follow ? FLEET.liveRowEveryMs : Math.ceil(windowMs / FLEET.rowsPerWindow)
  const healthyRows = ('rows' in learn ? learn.rows : Math.ceil(learn.ms / rowEveryMs)) + FLEET.healthyRows
  if (follow) {
    const startMs = windowsAgo(healthyRows - FLEET.rowsToFirstLiveFault, rowEveryMs)
    return fleetSimulation(options, { startMs, rowEveryMs, rows: Infinity }, healthyRows)
  }
  const windows = Math.ceil(((healthyRows + FLEET.faultyRows) * rowEveryMs) / windowMs)
  const timing = {
    startMs: windowsAgo(windows, windowMs),
    rowEveryMs,
    rows: Math.ceil((windows * windowMs) / rowEveryMs),
  }
  return fleetSimulation(options, timing, healthyRows)
}

function fleetSimulation(options: Options, { startMs, rowEveryMs, rows }: Timing, healthyRows: number): Simulation {
  const { devices = 1, healthy } = options
  const faults = healthy ? [] : standardFaults(devices, healthyRows)
  const fleet = createFleet({ devices, seed: seedFor(options), faults })
  const keys = fleet.devices.map((device) => Buffer.from(device))
  const timeOf = (row: number): number => startMs + row * rowEveryMs
  const beganMs = Date.now()
  return {
    steps: rows,
    dueAfterMs: (row) => timeOf(row) - beganMs,
    *records(row) {
      for (const [i, values] of fleet.next().entries()) {
        const head = `{"time":${timeOf(row)},"device":"${fleet.devices[i]}","sensor":"`
        for (const [j, value] of values.entries()) {
          if (Number.isNaN(value)) continue
          yield { key: keys[i], value: Buffer.from(`${head}${fleet.columns[j]}","value":${value.toFixed(4)}}`) }
        }
      }
    },
    faults: faults.map((fault) => ({ ...fault, fromMs: timeOf(fault.fromRow) })),
  }
}

export async function simulate(simulation: Simulation, writer: RoundRobinWriter, signal: AbortSignal): Promise<void> {
  const beganMs = Date.now()
  const waitFor = (step: number): number => beganMs + simulation.dueAfterMs(step) - Date.now()
  for (let step = 0; step < simulation.steps && !signal.aborted; step++) {
    try {
      await sleep(systemClock, Math.max(0, waitFor(step)), signal)
      for (const { value, key } of simulation.records(step)) await writer.write(value, key)
      if (waitFor(step + 1) > 0) await writer.flush()
    } catch (error) {
      // Like a real sensor, one that runs for ever loses the rows of an outage and carries on.
      if (simulation.steps !== Infinity || !(error instanceof UnavailableError)) throw error
    }
  }
  if (!signal.aborted) await writer.flush()
}

/** For comparing the incidents that a job reports with the truth. */
export function plantedFaultsText({ faults }: Simulation): string[] {
  const lines = faults.map(
    ({ device, kind, sensor, fromMs }) =>
      `${device} ${sensor === null ? '' : `${sensor} `}${kind} from ${new Date(fromMs).toISOString()}`,
  )
  return lines.length > 0 ? [`The simulator plants these faults: ${lines.join('; ')}.`] : []
}
