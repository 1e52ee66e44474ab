import { type Matrix, zeros } from '../../kernels/matrix'

export interface Plant {
  readonly columns: string[]
  readonly faultySensor: string
  /** The next rows. They are the same however the calls are sized. */
  next(rows: number): Matrix
}

interface Sensor {
  readonly name: string
  readonly level: number
  /** The size of its usual movement, in its own unit. */
  readonly swing: number
  /** How it follows the plant's three hidden causes: the load, the cooling and the back pressure. */
  readonly follows: readonly [number, number, number]
}

/** A cooled pump. The valve's position transmitter is stuck. */
const SENSORS: readonly Sensor[] = [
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
/** The reading jumps and then wavers, in swings, so the fault shows in a centred window too. */
const FAULT = { sensor: 'bearing_temp', jump: 8, waver: 3 }
/** In swings. */
const SENSOR_NOISE = 0.2
/** How much of a cause lasts from one row to the next. It is short, so that a few thousand rows make a fair baseline. */
const MEMORY = 0.8

/** The size of a sensor's usual movement. The backup transmitter's is that of the sensor that it doubles. */
export function swingOf(sensor: string): number {
  return (SENSORS.find(({ name }) => name === sensor) ?? SENSORS[SENSORS.length - 1]).swing
}

/** A simulated plant. Rows count from 0, and `faultAtRow` is the first faulty one. */
export function createPlant({ seed, faultAtRow }: { seed: number; faultAtRow: number | null }): Plant {
  const normal = normalSource(seed)
  const causes = [normal(), normal(), normal()]
  const columns = [...SENSOR_NAMES]
  let row = 0

  function fill(data: Float64Array, start: number): void {
    for (let k = 0; k < causes.length; k++) causes[k] = MEMORY * causes[k] + Math.sqrt(1 - MEMORY ** 2) * normal()
    // Drawn for healthy rows too, so that the fault changes no other reading.
    const fault = FAULT.jump + FAULT.waver * normal()
    const faulty = faultAtRow !== null && row >= faultAtRow
    SENSORS.forEach(({ name, level, swing, follows }, j) => {
      const movement =
        follows[0] * causes[0] + follows[1] * causes[1] + follows[2] * causes[2] + SENSOR_NOISE * normal()
      data[start + j] = level + swing * (movement + (faulty && name === FAULT.sensor ? fault : 0))
    })
    data[start + SENSORS.length] = data[start + SENSORS.length - 1] + BACKUP.noise * normal()
    row++
  }

  return {
    columns,
    faultySensor: FAULT.sensor,
    next(rows) {
      const result = zeros(rows, columns.length)
      for (let i = 0; i < rows; i++) fill(result.data, i * columns.length)
      return result
    },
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
