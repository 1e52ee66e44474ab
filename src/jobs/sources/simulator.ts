// What the simulator sends, and when: one plant in packed rows, or a fleet with a JSON sample to a record.
import type { Options } from '../../config/options'
import { checkStreams, resolveSettings } from '../../config/resolve'
import type { SourceColumn } from '../../input/fields/table'
import { fromRows } from '../../kernels/matrix'
import { sleep, systemClock } from '../../support/clock'
import { UnavailableError } from '../../support/errors'
import { isoTime } from '../../support/iso-time'
import type { Connect, InputContext, JobSpec } from './job-spec'
import { baselineOf, ownShape, publishingJob, resultOptionsOf } from './job-spec'
import { SENSOR_NAMES, deviceNames, fleetRows, pumpRows, standardFaults } from './plant'
import type { RowWriter } from './row-writer'

const ROWS_PER_RECORD = 100
const PLANT = { windows: 6, rowsPerWindow: 2000, rows: 12_000, healthyRows: 6000 }
const LIVE_PLANT = { rowEveryMs: 0.5, rows: Infinity, healthyRows: 60_000 }
const FLEET = { rowsPerWindow: 60, healthyRows: 180, faultyRows: 300, rowsToFirstLiveFault: 30 }
/** `tsqr produce` cannot know how long a job will learn for, so its fleet stays healthy for ten minutes. */
const LIVE_FLEET = { rowEveryMs: 1000, rows: Infinity, healthyRows: 600 }
const LIVE_RETENTION_MS = 86_400_000
const SAMPLE_FIELDS = { time: 'time', device: 'text', sensor: 'text', value: 'number' } as const
const SAMPLE_FLAGS = { time: ['time'], by: ['device'], pivot: ['sensor'], value: 'value' }

type Timing = Readonly<Record<'startMs' | 'rowEveryMs' | 'rows' | 'healthyRows', number>>
/** `send` is called once the wall clock has reached `dueMs`. */
type Step = { dueMs: number; send: (writer: RowWriter) => Promise<void> }

export async function simulatorJob(context: InputContext, connect: Connect): Promise<JobSpec> {
  const { options } = context
  const { devices, follow } = options
  if (follow) checkStreams(options.algo, 'Leave out --follow, or use --algo direct.')
  const asFleet = { window: follow ? 30_000 : 60_000, ...SAMPLE_FLAGS }
  // A simulated run is verified unless it is told not to be, and a fleet must know that from its birth.
  const choices = { ...(devices ? asFleet : { window: 1000 }), verify: true, ...(await resultOptionsOf(options)) }
  const fields = devices ? Object.entries(SAMPLE_FIELDS) : SENSOR_NAMES.map((name) => [name, 'number'] as const)
  const columns = fields.map(([name, kind], i): SourceColumn => ({ name, position: i + 1, kind }))
  const shape = { ...ownShape('simulator', columns, options.partitions), ...(devices && { format: 'json' as const }) }
  const settings = resolveSettings(choices, shape, await baselineOf(options, choices))
  const plan = { shape, choices, settings, rowsRetentionMs: follow ? LIVE_RETENTION_MS : undefined }
  const spec = await publishingJob('demo', plan, await connect(), async (writer, signal) => {
    await simulate(writer, { ...context, signal }, timingFor(options, choices.window))
    return 0
  })
  return follow ? { ...spec, stops: null } : spec
}

/** Without --follow: the last few whole windows before now, whatever their length. */
export function timingFor(options: Options, windowMs: number): Timing {
  const { devices, follow, learn = { rows: 0 } } = options
  const ago = (count: number, lengthMs: number): number => (Math.floor(Date.now() / lengthMs) - count) * lengthMs
  if (!devices && follow) return { ...LIVE_PLANT, startMs: Date.now() }
  if (!devices) return { ...PLANT, startMs: ago(PLANT.windows, windowMs), rowEveryMs: windowMs / PLANT.rowsPerWindow }
  // The faults begin once --learn is done. A live fleet starts in the past, so that nobody has to wait for that.
  const rowEveryMs = follow ? LIVE_FLEET.rowEveryMs : Math.ceil(windowMs / FLEET.rowsPerWindow)
  const healthyRows = ('rows' in learn ? learn.rows : Math.ceil(learn.ms / rowEveryMs)) + FLEET.healthyRows
  if (follow) return { ...LIVE_FLEET, startMs: ago(healthyRows - FLEET.rowsToFirstLiveFault, rowEveryMs), healthyRows }
  const windows = Math.ceil(((healthyRows + FLEET.faultyRows) * rowEveryMs) / windowMs)
  const rows = Math.ceil((windows * windowMs) / rowEveryMs)
  return { startMs: ago(windows, windowMs), rowEveryMs, rows, healthyRows }
}

/** With no timing, it keeps in step with the wall clock for ever. */
export async function simulate(writer: RowWriter, context: InputContext, given?: Timing): Promise<void> {
  const { options, signal } = context
  const timing = given ?? { ...(options.devices ? LIVE_FLEET : LIVE_PLANT), startMs: Date.now() }
  // A healthy run has other noise than a faulty one, so that a baseline is never judged on its own rows.
  const seed = options.healthy ? 2 : 1
  for (const { dueMs, send } of (options.devices ? fleetSteps : plantSteps)(seed, timing, context)) {
    try {
      if (dueMs > Date.now()) await writer.flush()
      await sleep(systemClock, Math.max(0, dueMs - Date.now()), signal)
      if (signal.aborted) return
      await send(writer)
    } catch (error) {
      // Like a real sensor, one that runs for ever loses the rows of an outage and carries on.
      if (timing.rows !== Infinity || !(error instanceof UnavailableError)) throw error
    }
  }
}

function* plantSteps(seed: number, timing: Timing, { options: { healthy } }: InputContext): Iterable<Step> {
  const [pump, length] = [pumpRows(seed, healthy ? Infinity : timing.healthyRows), ROWS_PER_RECORD]
  for (let row = 0; row < timing.rows; row += length) {
    const times = Float64Array.from(
      { length },
      (_, i) => timing.startMs + Math.floor((row + i + 0.5) * timing.rowEveryMs),
    )
    const matrix = fromRows(Array.from({ length }, () => pump.next().value))
    yield { dueMs: times[length - 1], send: (writer) => writer.writeRows({ columns: SENSOR_NAMES, matrix, times }) }
  }
}

function* fleetSteps(seed: number, timing: Timing, { options, logger }: InputContext): Iterable<Step> {
  const { startMs, rowEveryMs, rows, healthyRows } = timing
  const devices = deviceNames(options.devices ?? 0)
  const faults = options.healthy ? [] : standardFaults(devices, healthyRows)
  const told = faults.map(({ device, kind, sensor, fromRow }) =>
    [device, sensor ?? [], kind, 'from', isoTime(startMs + fromRow * rowEveryMs)].flat().join(' '),
  )
  if (told.length > 0) logger.info(`The simulator plants these faults: ${told.join('; ')}.`)
  const [rounds, keys] = [fleetRows(devices, seed, faults), devices.map((device) => Buffer.from(device))]
  for (let row = 0; row < rows; row++) {
    const [dueMs, round] = [startMs + row * rowEveryMs, rounds.next().value]
    async function send(writer: RowWriter): Promise<void> {
      for (const [i, values] of round.entries()) {
        const head = `{"time":${dueMs},"device":"${devices[i]}","sensor":"`
        for (const [j, value] of values.entries())
          if (!Number.isNaN(value))
            await writer.write(Buffer.from(`${head}${SENSOR_NAMES[j]}","value":${value.toFixed(4)}}`), keys[i])
      }
    }
    yield { dueMs, send }
  }
}
