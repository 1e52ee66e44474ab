// The options that say what a run reads, and how that becomes rows.
import * as v from 'valibot'
import { TIME_UNITS } from '../../input/fields/time-parser'
import { PRODUCERS } from '../../input/formats/producers'
import { commaList, duration, kafkaName, oneOf, text, texts, whole } from './checks'
import { ASKING, READING, RUNNING, SAMPLING, SPANNING } from './option'
import { COLUMN_LIST, FILE, LENGTH, NAME, SWITCH, group } from './option'

const SOURCES = PRODUCERS.map(({ name }) => name)
const CONDITIONS = v.message(v.pipe(texts, v.array(v.pipe(v.string(), v.regex(/^[^=]+=/)))), 'must be FIELD=VALUE')
const MOMENT = { check: text, value: 'time', scope: 'result', commands: [...RUNNING, ...SPANNING] } as const
const FIELDS = { ...COLUMN_LIST, value: 'field,…', commands: [...READING, 'describe'] } as const
const OVERLAP = { ...LENGTH, commands: RUNNING } as const

export const INPUT = group(
  { scope: 'process', commands: SAMPLING },
  {
    input: { ...FILE, commands: READING, help: "publish this file's rows (- is stdin), factor them, and stop" },
    topic: {
      check: kafkaName(249),
      value: 'name',
      commands: [...READING, 'describe'],
      help: 'read this topic; it needs --window, --learn or --once',
    },
    once: { ...SWITCH, commands: RUNNING, help: "stop at the topic's present end, and close the open windows" },
    keepOpen: { ...SWITCH, commands: RUNNING, onlyFor: 'topic', help: 'with --once: leave them open for a resume' },
    from: { ...MOMENT, help: "leave out rows before this time; latest is the topic's end" },
    to: { ...MOMENT, help: 'leave out rows from this time on' },
    where: {
      check: CONDITIONS,
      value: 'field=value',
      repeats: true,
      scope: 'result',
      commands: READING,
      help: 'only these rows; if repeated, each must hold',
    },
    source: {
      check: oneOf([...SOURCES, 'plain']),
      value: 'name',
      scope: 'result',
      help: `the producer: ${SOURCES.join(', ')} or plain`,
      defaultText: 'recognised',
    },
    schema: { ...FILE, onlyFor: 'topic', help: 'the Avro schema of unframed records' },
    proto: { ...FILE, help: 'the .proto file of Protobuf records without a registry' },
    message: { ...NAME, scope: 'result', help: 'which of its messages the records are' },
  },
)

export const SIMULATOR = group(
  { scope: 'process', commands: ['run', 'produce'], onlyFor: 'simulator' },
  {
    follow: { ...SWITCH, commands: ['run'], help: 'go on in real time, with the dashboard and a fault after 30 s' },
    healthy: { ...SWITCH, help: 'leave the faults out, as for a baseline' },
    devices: { check: whole(1, 1_000_000), value: 'n', help: 'simulate this many pumps, a sample to a record' },
  },
)

export const COLUMNS = group(
  { scope: 'result', commands: [...READING, ...ASKING] },
  {
    columns: {
      ...COLUMN_LIST,
      help: 'names, numbers from 1, ranges or * patterns, in order',
      defaultText: 'the numeric ones',
    },
    exclude: { ...COLUMN_LIST, help: 'all but these' },
    missing: {
      check: texts,
      value: 'value',
      repeats: true,
      commands: READING,
      help: 'one more marker of a missing value; COLUMN=VALUE for one column',
    },
    onBadRow: {
      check: oneOf(['dead-letter', 'fail']),
      value: 'action',
      scope: 'process',
      commands: RUNNING,
      help: 'dead-letter sets it aside; fail stops, and leaves it unread',
      default: 'dead-letter',
    },
  },
)

export const FLEET = group(
  { scope: 'result', commands: SAMPLING },
  {
    by: { ...FIELDS, help: 'one matrix for each value: a device' },
    each: { check: text, value: 'path', help: 'each item of this array is a record of its own' },
    pivot: { ...FIELDS, help: 'a record is one sample, and these fields name its column' },
    value: { check: text, value: 'field', help: "with --pivot: the field that holds the sample's value" },
    every: { ...LENGTH, help: 'one row for each tick, counted from the epoch' },
    aggregate: { check: oneOf(['last', 'mean']), value: 'how', help: 'with --every: last or mean', default: 'last' },
    hold: { ...LENGTH, check: duration(0), help: 'how long a value stands', defaultText: '1.5 intervals' },
    rate: { ...COLUMN_LIST, help: 'these are counters: use their change a second' },
    gauge: { ...COLUMN_LIST, help: "these of a known producer's series are no counters" },
    scoped: { ...COLUMN_LIST, help: 'these OpenTelemetry metrics have a column for each scope' },
    maxDevices: { check: whole(1, 100_000_000), value: 'n', help: 'the most devices at a time', default: 100000 },
    forget: { ...LENGTH, help: 'drop the state of a device that is silent for this long', default: '7d' },
  },
)

export const TIME = group(
  { scope: 'result', commands: [...READING, 'describe'] },
  {
    time: {
      check: commaList,
      value: 'column',
      help: 'event time, or Date,Time in a file',
      defaultText: "the record's",
    },
    timezone: {
      check: text,
      value: 'zone',
      commands: [...READING, ...SPANNING],
      help: 'of times that name none; windows are still counted in UTC',
      defaultText: 'UTC',
    },
    timeUnit: { check: oneOf(TIME_UNITS), value: 'unit', help: "of a number: s, ms, us, ns or a spreadsheet's days" },
    timeFormat: { check: text, value: 'pattern', help: "of a time that is text, in strftime's letters" },
    window: {
      ...LENGTH,
      commands: [...SAMPLING, 'plan'],
      help: 'such as 10s, 5m or 1d, counted from the epoch',
      defaultText: 'one window',
    },
    hop: { ...OVERLAP, help: 'slide the window by this much, which must divide it; implies --r-only' },
    cumulative: { ...SWITCH, commands: RUNNING, help: 'each window covers all rows so far; implies --r-only' },
    halfLife: { ...OVERLAP, help: "cumulative, with a window's weight halving in this time" },
    grace: {
      ...LENGTH,
      check: duration(0),
      commands: [...RUNNING, 'inspect', 'plan'],
      help: "how long a window waits for a topic's rows",
      default: '2s',
    },
    idle: {
      ...LENGTH,
      scope: 'fleet-result',
      commands: RUNNING,
      help: 'how long a silent partition or device holds a window open',
      defaultText: '10s; 70s if windows overlap, or a fleet',
    },
    maxSkew: {
      ...LENGTH,
      check: duration(0),
      commands: RUNNING,
      help: 'how far ahead of the clock a row may be; a fleet has no default',
      default: '1h',
    },
  },
)

export const FILES = group(
  { scope: 'process', commands: READING, onlyFor: 'file' },
  {
    delimiter: { check: text, value: 'char', help: 'such as , or ; or tab or space' },
    decimal: { check: oneOf(['.', ',']), value: 'char', help: 'the decimal mark: a point or a comma' },
    dateOrder: { check: oneOf(['dmy', 'mdy']), value: 'order', help: 'either dmy or mdy' },
    table: { ...NAME, help: 'the sheet of a workbook, or the file in a zip archive' },
    encoding: { ...NAME, help: 'such as utf-8, utf-16le or windows-1252' },
    header: { ...SWITCH, help: 'the first line names the columns; or --no-header' },
  },
)
