import { sum } from '../../analysis/dense'
import type { FleetInspection } from '../../jobs/fleet-survey'
import { type Inspection, inspectFile, inspectTopic } from '../../jobs/inspect'
import { adviceText } from '../../jobs/advice/advice'
import { formatDuration } from '../../support/duration'
import { refuse } from '../../support/errors'
import { forTerminal } from '../../support/text'
import { type Command, connected } from '../command'
import { count, deadLetterText, joined, table } from '../format'

const SHOWN = { devices: 10, sensors: 100, columns: 8 }

export const inspect: Command = {
  summary: 'show the columns, devices and rejects that a run would have',
  examples: ['--input pumps.csv --time datetime', '--topic telemetry --registry http://registry:8081'],
  async run(context) {
    const { options, terminal, signal } = context
    const { input, topic = '' } = options
    refuse(!input === !topic, 'tsqr inspect needs either --input FILE or --topic NAME.')
    const found = input
      ? await inspectFile(input, { options, logger: terminal, signal })
      : await connected(context, (services) => inspectTopic(topic, services))
    await terminal.print(options.json ? JSON.stringify(found) : inspectionText(found))
  },
}

function inspectionText({ notes, columns, time, rows, skipped, rejected, fleet, advice }: Inspection): string {
  const lines = columns.map(({ position, name, kind, used }) => [`${position}`, name, kind, used ? 'yes' : 'no'])
  const taken = fleet
    ? `${count(fleet.samples, 'sample')} of ${count(fleet.deviceCount, 'device')} would be read`
    : `${count(rows, 'row')} would be factored`
  const paragraphs = [
    table(['#', 'column', 'holds', 'in the matrix'], lines),
    time
      ? `Time: ${forTerminal(time.source)}, from ${time.first} to ${time.last}.`
      : 'Time: none. For windows, give --time COLUMN.',
    fleet && `\n${fleetText(fleet)}\n`,
    `${taken}, ${count(sum(rejected.map((group) => group.count)))} rejected and ${count(skipped)} skipped.`,
    deadLetterText(rejected),
    advice && `\n${adviceText(advice)}`,
  ]
  return joined('\n', ...notes, ...paragraphs)
}

function fleetText({ deviceCount, devices, sensors, firstRows }: FleetInspection): string {
  const ofDevices = devices
    .slice(0, SHOWN.devices)
    .map((one) => [one.key, one.sensors, one.samples, one.first, one.last])
  const ofSensors = sensors.slice(0, SHOWN.sensors).map(({ name, counter, everyMs, longestGapMs, ...one }) => {
    const gaps = longestGapMs === null ? 'none' : `${count(one.gaps)}, up to ${formatDuration(longestGapMs)}`
    const every = everyMs === null ? null : formatDuration(everyMs)
    return [name + (counter ? ' (counter)' : ''), one.devices, one.samples, every, gaps]
  })
  return joined(
    '\n\n',
    devices.some(({ key }) => key !== '') &&
      table(['device', 'sensors', 'samples', 'first', 'last'], ofDevices, deviceCount),
    table(['sensor', 'devices', 'samples', 'every', 'gaps'], ofSensors, sensors.length),
    firstRows?.rows.length && firstRowsText(firstRows),
  )
}

function firstRowsText({ key, columns, rows }: NonNullable<FleetInspection['firstRows']>): string {
  const cellOf = (value: number | null): string | null => (value === null ? null : `${Number(value.toPrecision(6))}`)
  const lines = rows.map(({ time, values }) => [time, ...values.map(cellOf)])
  const which = columns.length > SHOWN.columns ? `, in ${SHOWN.columns} of ${count(columns.length, 'column')}` : ''
  return joined(
    '\n',
    `The first rows${key && ` of ${forTerminal(key)}`}${which}:`,
    table(['time', ...columns.slice(0, SHOWN.columns)], lines),
    rows.some(({ values }) => values.includes(null)) &&
      'A dash is a gap. A window leaves out its row or its column, whichever keeps more cells. A longer --hold fills gaps.',
  )
}
