import { createSampleDecoder, type RowLayout, type Sampling } from '../../../src/input/rows'
import { type LogRecord, tableOf } from '../../../src/serde/records/log-record'
import { SampleKind } from '../../../src/serde/records/readings'
import { layout, long, record } from './support'

const SIGNS = { [SampleKind.gauge]: '=', [SampleKind.counter]: '+=', [SampleKind.delta]: '~=' }

export type FleetChoices = Partial<RowLayout> & Partial<Sampling>

export function fleetLayout(choices: FleetChoices): RowLayout {
  const {
    source = null,
    by = [],
    each = null,
    pivot = [],
    value = null,
    include = null,
    exclude = [],
    ...rest
  } = choices
  return layout('json', [], { ...rest, sampling: { source, by, each, pivot, value, include, exclude } })
}

/** A line for each call of the sink: `device@time column=value counter+=value delta~=value`, `reason column device`, or `skip n`. */
export function linesOf(decoder, input: LogRecord): string[] {
  return linesFrom((sink) => decoder.decode(input, sink))
}

/** The same for each record of a fetch, which goes to the addon if it is flat JSON. */
export async function linesOfFetch(decoder, records: LogRecord[]): Promise<string[][]> {
  const lines: string[][] = []
  while (lines.length < records.length) {
    const end = await decoder.open(tableOf(records), lines.length)
    while (lines.length < end) lines.push(linesFrom((sink) => decoder.decodeAt(lines.length, sink)))
  }
  return lines
}

function linesFrom(decode): string[] {
  const lines: string[] = []
  decode({
    reading: (device, timeMs, row) => lines.push(`${device}@${timeMs}${row ? `#${row}` : ''}`),
    sample: (column, value, kind) => (lines[lines.length - 1] += ` ${column}${SIGNS[kind]}${value}`),
    reject: ({ reason, column }, device) => lines.push([reason, column, device].filter(Boolean).join(' ')),
    skip: (samples) => lines.push(`skip ${samples}`),
  })
  return lines
}

export function samplesOf(choices: FleetChoices, value: unknown, rest: Partial<LogRecord> = {}): string[] {
  const bytes = value === null || typeof value === 'string' || Buffer.isBuffer(value) ? value : JSON.stringify(value)
  return linesOf(createSampleDecoder(fleetLayout(choices), null), record(bytes, rest))
}

export function headers(entries: Record<string, string>): Buffer {
  const sized = (text: string) => [long(Buffer.byteLength(text)), Buffer.from(text)]
  return Buffer.concat([long(Object.keys(entries).length), ...Object.entries(entries).flat().flatMap(sized)])
}
