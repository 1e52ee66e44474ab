// Simulated pumps: one alone, with a fault of its own, or a fleet, with faults planted where the caller says.

/**
 * A cooled pump, whose valve's position transmitter is stuck. `swing` is the size of a sensor's usual movement, in its own
 * unit. It `follows` three hidden causes: the load, the cooling and the back pressure.
 */
const SENSORS = [
  { name: 'motor_current', level: 42, swing: 3, follows: [0.95, 0, 0.3] },
  { name: 'shaft_speed', level: 48.5, swing: 0.8, follows: [0.95, 0, -0.3] },
  { name: 'flow_rate', level: 36, swing: 2.5, follows: [0.7, 0, -0.7] },
  { name: 'inlet_pressure', level: 2.4, swing: 0.15, follows: [-0.6, 0, 0.8] },
  { name: 'vibration', level: 2.8, swing: 0.3, follows: [0.6, 0.1, 0.8] },
  { name: 'bearing_temp', level: 64, swing: 2, follows: [0.7, -0.7, 0.15] },
  { name: 'winding_temp', level: 78, swing: 3, follows: [0.8, -0.6, 0] },
  { name: 'coolant_temp', level: 31, swing: 1.5, follows: [0.3, -0.95, 0] },
  { name: 'coolant_flow', level: 12, swing: 1, follows: [0.1, 1, 0] },
  { name: 'valve_position', level: 62.5, swing: 0, follows: [0, 0, 0] },
  { name: 'outlet_pressure', level: 8.6, swing: 0.5, follows: [0.4, 0, 0.9] },
]
/** A second transmitter on the same pipe as the last sensor. */
const BACKUP = { name: 'outlet_pressure_b', noise: 0.005 }
export const SENSOR_NAMES = [...SENSORS.map(({ name }) => name), BACKUP.name]
const SWINGS = [...SENSORS, ...SENSORS.slice(-1)].map(({ swing }) => swing)
/** The reading jumps and then wavers, in swings, so the fault shows in a centred window too. */
const FAULT = { sensor: 'bearing_temp', jump: 8, waver: 3 }
/** In swings. */
const SENSOR_NOISE = 0.2
/** How much of a cause lasts from one row to the next. It is short, so that a few thousand rows make a fair baseline. */
const MEMORY = 0.8
/** How far the pumps' levels lie apart, in swings. Each has a normal of its own. */
const LEVEL_SPREAD = 6
const GOLDEN_RATIO = 0.6180339887498949

/** A fault lasts from `fromRow` to just before `toRow`, or for ever. Rows count from 0. */
export interface PlantedFault {
  readonly device: string
  /** A stuck sensor repeats its last reading, a dead one sends nothing, and a silent device sends nothing at all. */
  readonly kind: 'offset' | 'drift' | 'stuck' | 'dead' | 'silent'
  /** Null for a silent device. */
  readonly sensor: string | null
  readonly fromRow: number
  readonly toRow?: number
  /** In swings: an offset's size, or a drift's growth in 100 rows. */
  readonly size?: number
}

export const STANDARD_FAULTS = [
  { kind: 'offset', sensor: 'bearing_temp' },
  { kind: 'drift', sensor: 'winding_temp' },
  { kind: 'stuck', sensor: 'vibration' },
  { kind: 'dead', sensor: 'flow_rate' },
  { kind: 'silent', sensor: null },
] as const
/** The sensor dies as one of the demo's windows begins, so no row is left incomplete. */
const ROWS_BETWEEN_FAULTS = 20

/** Rows count from 0, and `faultAtRow` is the first faulty one. */
export function* pumpRows(seed: number, faultAtRow = Infinity): Generator<number[], never> {
  const normal = normalSource(seed)
  let causes = [normal(), normal(), normal()]
  for (let row = 0; ; row++) {
    causes = causes.map((cause) => MEMORY * cause + Math.sqrt(1 - MEMORY ** 2) * normal())
    // Drawn for healthy rows too, so that the fault changes no other reading.
    const fault = FAULT.jump + FAULT.waver * normal()
    const values = SENSORS.map(({ name, level, swing, follows }) => {
      const caused = follows[0] * causes[0] + follows[1] * causes[1] + follows[2] * causes[2]
      const isFaulty = row >= faultAtRow && name === FAULT.sensor
      return level + swing * (caused + SENSOR_NOISE * normal() + (isFaulty ? fault : 0))
    })
    yield [...values, values[values.length - 1] + BACKUP.noise * normal()]
  }
}

/** `pump-01`, `pump-02`, …, padded so that they sort in order. */
export function deviceNames(count: number): string[] {
  return Array.from({ length: count }, (_, i) => `pump-${String(i + 1).padStart(String(count).length, '0')}`)
}

/** One fault of each kind, one after another, on pumps that are spread over the fleet. A small fleet has fewer. */
export function standardFaults(devices: readonly string[], fromRow: number): PlantedFault[] {
  return STANDARD_FAULTS.slice(0, Math.ceil(devices.length / 2)).map((fault, i, { length }) => {
    const device = devices[Math.floor(((i + 0.5) * devices.length) / length)]
    return { ...fault, device, fromRow: fromRow + i * ROWS_BETWEEN_FAULTS }
  })
}

/** Rounds of a row from each device, with NaN where a sensor sends nothing. A fault changes no other reading. */
export function* fleetRows(devices: string[], seed: number, faults: PlantedFault[]): Generator<number[][], never> {
  const pumps = devices.map((_, i) => pumpRows(seed * 1_000_003 + i))
  const shifts = devices.map((_, i) => LEVEL_SPREAD * (((i * GOLDEN_RATIO) % 1) - 0.5))
  let before: number[][] | undefined
  for (let row = 0; ; row++) {
    const round = pumps.map((pump, i) => pump.next().value.map((value, j) => value + shifts[i] * SWINGS[j]))
    for (const { device, kind, sensor, fromRow, toRow = Infinity, size } of faults) {
      if (row < fromRow || row >= toRow) continue
      const [i, j] = [devices.indexOf(device), SENSOR_NAMES.indexOf(sensor ?? '')]
      if (kind === 'offset') round[i][j] += (size ?? 4) * SWINGS[j]
      if (kind === 'drift') round[i][j] += (size ?? 2) * ((row - fromRow + 1) / 100) * SWINGS[j]
      if (kind === 'stuck') round[i][j] = (before ?? round)[i][j]
      if (kind === 'dead') round[i][j] = NaN
      if (kind === 'silent') round[i].fill(NaN)
    }
    before = round
    yield round
  }
}

/** Box–Muller on a hashed counter (SplitMix32). */
function normalSource(seed: number): () => number {
  let state = seed | 0
  const uniform = (): number => {
    state = (state + 0x9e3779b9) | 0
    let bits = Math.imul(state ^ (state >>> 16), 0x21f0aaad)
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97)
    return (((bits ^ (bits >>> 15)) >>> 0) + 0.5) / 2 ** 32
  }
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform())
}
