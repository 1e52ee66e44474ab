import * as v from 'valibot'
import { SENSITIVITIES } from '../../analysis/detection/settings'
import { TIME_UNITS } from '../../input/fields/time-parser'
import { PRODUCERS } from '../../input/formats/producers'
import { ALGORITHMS, algorithmsWith } from '../../topology/methods'
import { ROLES } from '../../topology/topology'
import { columnList, commaList, duration, httpUrls, kafkaName, number, onOff, oneOf, pairs } from './checks'
import { text, texts, whole } from './checks'

/** An option's flag, YAML key, variable and row in the manual all come from this. */
export interface Option {
  readonly check: v.GenericSchema
  /** The placeholder of the flag's value. A switch has none. */
  readonly value?: string
  /** Its line in --help, and its meaning in the manual. */
  readonly help: string
  /** As a user would write it; `defaultOf` gives it parsed. A switch that is on by default is shown as --no-NAME. */
  readonly default?: string | number | true
  /** In place of `default`, for one that depends on the input or on other options. */
  readonly defaultText?: string
  /** Whether the values of a repeated flag add up. Otherwise the last one counts. */
  readonly repeats?: true
  /** Whether its value may hold a secret, so that no message quotes it. */
  readonly confidential?: true
  /** Whether it comes from a variable or the library only, and never from a flag or the YAML file. */
  readonly secret?: true
}

type Traits = Partial<Omit<Option, 'check' | 'help'>>
type Made<Check, Own> = NoInfer<Own> & { check: Check; help: string }
type Maker<Check> = <Own extends Traits = object>(help: string, own?: Own) => Made<Check, Own>

function option<Check, Own extends Traits = object>(
  check: Check,
  value: Traits['value'],
  help: string,
  own?: Own,
): Made<Check, Own> {
  return { check, value, help, ...(own as Own) }
}

/** Makes options that have their check and more in common. */
function kind<Check>(check: Check, value?: string, common?: Traits): Maker<Check> {
  return (help, own) => ({ ...common, ...option(check, value, help, own) })
}

const toggle = kind(onOff)
const file = kind(text, 'file')
const name = kind(text, 'name')
const length = kind(duration(1), 'length')
const lengthOrZero = kind(duration(0), 'length')
const columns = kind(columnList, 'a,b', { repeats: true })
const values = kind(texts, 'value', { repeats: true })
const receivers = kind(httpUrls, 'url', { repeats: true, confidential: true })
/** It has no flag, so its twin, NAME-file, describes it. */
const secret = name('', { secret: true, confidential: true })

const SOURCES = PRODUCERS.map(({ name }) => name)
const KERNELS = ['auto', 'avx512', 'avx2', 'portable', 'typescript'] as const
const NOTIFY_FORMATS = ['json', 'slack', 'teams', 'google-chat'] as const
const MECHANISMS = ['plain', 'scram-sha-256', 'scram-sha-512', 'oauthbearer'] as const
const FORMATS = ['csv', 'parquet', 'npy'] as const

const conditions = v.message(v.pipe(texts, v.array(v.pipe(v.string(), v.regex(/^[^=]+=/)))), 'must be FIELD=VALUE')
const roles = v.message(v.pipe(commaList, v.array(oneOf(ROLES))), `must be one of ${ROLES.join(', ')}`)
const actions = kind(oneOf(['dead-letter', 'fail']), 'action')
const confidence = number('must lie between 0.5 and 1, such as 0.99', (n) => n >= 0.5 && n < 1)
const countOrShare = number(
  'must be a count, or a share of the variance such as 0.9',
  (n) => n > 0 && (n < 1 || Number.isInteger(n)),
)
const asRows = v.transform((rows: number) => ({ rows }))
const asLength = v.transform((ms: number) => ({ ms }))
const span = v.union([v.pipe(whole(1, 1e9), asRows), v.pipe(duration(1), asLength)])
const lengthOrRows = kind(v.message(span, 'must be a length of time such as 1h, or a number of rows'), 'length|rows')
const extensions = kind(pairs(/^(?!auth$)[a-z]+$/i, 'logicalCluster=lkc-abc123'), 'name=value,…', { repeats: true })
const headers = kind(pairs(/^[\w-]+$/, 'target-sr-cluster=lsrc-abc123'), 'name=value,…', { repeats: true })

/** Every option, under its heading in --help and in the manual. */
export const GROUPS = {
  Input: {
    input: file("publish this file's rows (- is stdin), factor them, and stop"),
    topic: option(kafkaName(249), 'name', 'read this topic; it needs --window, --learn or --once'),
    once: toggle("stop at the topic's present end, and close the open windows"),
    keepOpen: toggle('with --once: leave them open for a resume'),
    from: option(text, 'time', "leave out rows before this time; latest is the topic's end"),
    to: option(text, 'time', 'leave out rows from this time on'),
    where: option(conditions, 'field=value', 'only these rows; if repeated, each must hold', { repeats: true }),
    source: option(oneOf([...SOURCES, 'plain']), 'name', `the producer: ${SOURCES.join(', ')} or plain`, {
      defaultText: 'recognised',
    }),
    schema: file('the Avro schema of unframed records'),
    proto: file('the .proto file of Protobuf records without a registry'),
    message: name('which of its messages the records are'),
  },
  Simulator: {
    follow: toggle('go on in real time, with the dashboard and a fault after 30 s'),
    healthy: toggle('leave the faults out, as for a baseline'),
    devices: option(whole(1, 1_000_000), 'n', 'simulate this many pumps, a sample to a record'),
  },
  Columns: {
    columns: columns('names, numbers from 1, ranges or * patterns, in order', { defaultText: 'the numeric ones' }),
    exclude: columns('all but these'),
    missing: values('one more marker of a missing value; COLUMN=VALUE for one column'),
    onBadRow: actions('dead-letter sets it aside; fail stops, and leaves it unread', { default: 'dead-letter' }),
  },
  Fleet: {
    by: columns('one matrix for each value: a device', { value: 'field,…' }),
    each: option(text, 'path', 'each item of this array is a record of its own'),
    pivot: columns('a record is one sample, and these fields name its column', { value: 'field,…' }),
    value: option(text, 'field', "with --pivot: the field that holds the sample's value"),
    every: length('one row for each tick, counted from the epoch'),
    aggregate: option(oneOf(['last', 'mean']), 'how', 'with --every: last or mean', { default: 'last' }),
    hold: lengthOrZero('how long a value stands', { defaultText: '1.5 intervals' }),
    rate: columns('these are counters: use their change a second'),
    gauge: columns("these of a known producer's series are no counters"),
    scoped: columns('these OpenTelemetry metrics have a column for each scope'),
    maxDevices: option(whole(1, 100_000_000), 'n', 'the most devices at a time', { default: 100000 }),
    forget: length('drop the state of a device that is silent for this long', { default: '7d' }),
  },
  Time: {
    time: option(commaList, 'column', 'event time, or Date,Time in a file', { defaultText: "the record's" }),
    timezone: option(text, 'zone', 'of times that name none; windows are still counted in UTC', { defaultText: 'UTC' }),
    timeUnit: option(oneOf(TIME_UNITS), 'unit', "of a number: s, ms, us, ns or a spreadsheet's days"),
    timeFormat: option(text, 'pattern', "of a time that is text, in strftime's letters"),
    window: length('such as 10s, 5m or 1d, counted from the epoch', { defaultText: 'one window' }),
    hop: length('slide the window by this much, which must divide it; implies --r-only'),
    cumulative: toggle('each window covers all rows so far; implies --r-only'),
    halfLife: length("cumulative, with a window's weight halving in this time"),
    grace: lengthOrZero("how long a window waits for a topic's rows", { default: '2s' }),
    idle: length('how long a silent partition or device holds a window open', {
      defaultText: '10s; 70s if windows overlap, or a fleet',
    }),
    maxSkew: lengthOrZero('how far ahead of the clock a row may be; a fleet has no default', { default: '1h' }),
  },
  Method: {
    algo: option(oneOf(ALGORITHMS), 'name', `one of ${algorithmsWith(() => true)}`, { default: 'direct' }),
    refine: toggle(`one step of refinement, for ${algorithmsWith(({ refinable }) => refinable)}`),
    svd: toggle('also V, with U in place of Q'),
    rOnly: toggle('no tall factor: one pass'),
    blockRows: option(whole(1, 1e7), 'n', 'rows in a block', {
      defaultText: '960 kB, and at least 4 times the columns',
    }),
    fanIn: option(whole(2, 100_000), 'n', 'the most R blocks in a stack', { defaultText: 'about 8 MB' }),
    kernel: option(oneOf(KERNELS), 'name', 'one of auto, avx512, avx2, portable or typescript', { default: 'auto' }),
  },
  Analysis: {
    center: toggle('take the column means out first (PCA)'),
    standardize: toggle('also divide by the sample deviations'),
    regress: option(text, 'column', 'least squares of this column on the others'),
    intercept: toggle('regress through the origin', { default: true }),
    baseline: file("score each row against the last line of a windows.jsonl, in that line's columns"),
    components: option(countOrShare, 'k', 'a count, or a share of the variance, for scores and drift', {
      defaultText: '0.9 for scores',
    }),
    confidence: option(confidence, 'p', 'of the control limits', { default: 0.99 }),
  },
  Incidents: {
    learn: lengthOrRows("learn each device's normal from its first span or rows; report incidents"),
    adapt: toggle('keep the model as first learnt', { default: true }),
    sensitivity: option(oneOf(SENSITIVITIES), 'level', 'low, normal or high', { default: 'normal' }),
    notify: receivers('post each incident to this webhook, as it opens and closes'),
    notifyFormat: option(oneOf(NOTIFY_FORMATS), 'name', 'one of json, slack, teams or google-chat', {
      defaultText: 'by the URL',
    }),
    alertmanager: receivers('send incidents to this Alertmanager'),
    notifyHistory: toggle('send the incidents of a file or a replay too'),
  },
  Output: {
    json: toggle('JSON lines on stdout'),
    out: option(text, 'dir', 'write windows.jsonl, q.csv and the rest there, replacing earlier ones'),
    format: option(oneOf(FORMATS), 'name', 'of Q and scores: csv, parquet, or npy for a run without --window', {
      default: 'csv',
    }),
    key: option(text, 'device', 'only this device'),
    verify: toggle('measure ‖QᵀQ − I‖₂ and ‖A − QR‖₂/‖R‖₂ from the published Q'),
    report: toggle('with --out: also report.html'),
    qPerRow: toggle("one Q record for each row, under the input's key; slow"),
    http: option(whole(0, 65_535), 'port', 'serve the dashboard, /metrics, /healthz and /readyz'),
    httpHost: option(text, 'host', 'the address to serve on', { defaultText: '127.0.0.1' }),
    verbose: toggle("log more, the Kafka client's messages too"),
  },
  'Ambiguous files': {
    delimiter: option(text, 'char', 'such as , or ; or tab or space'),
    decimal: option(oneOf(['.', ',']), 'char', 'the decimal mark: a point or a comma'),
    dateOrder: option(oneOf(['dmy', 'mdy']), 'order', 'either dmy or mdy'),
    table: name('the sheet of a workbook, or the file in a zip archive'),
    encoding: name('such as utf-8, utf-16le or windows-1252'),
    header: toggle('the first line names the columns; or --no-header'),
  },
  Job: {
    job: option(kafkaName(200), 'name', "the job's name", { defaultText: "the topic's or the file's" }),
    run: option(whole(1, 1e9), 'n', 'which run', { defaultText: 'the latest that is no replay' }),
    role: option(roles, 'name', "only these of a live job's stages: local, reduce, assemble", { defaultText: 'all' }),
    partitions: option(whole(1, 1024), 'n', "of an input topic that it makes; a fleet's shards", { default: 4 }),
    replication: option(whole(1, 32), 'n', 'of the topics that it makes', { defaultText: 'up to 3' }),
    retention: option(duration(1000), 'length', 'of Q, scores and a produced topic', { default: '7d' }),
  },
  Services: {
    inProcess: toggle('no Kafka and no Redis'),
    brokers: option(commaList, 'host:port,…', 'your Kafka', { defaultText: 'an embedded one' }),
    redis: option(text, 'url', 'your Redis; without one, factors are read from Kafka'),
    registry: option(text, 'url', 'a schema registry, for Confluent framing'),
    home: option(text, 'dir', "the embedded services' data"),
  },
  Security: {
    tls: toggle('TLS to Kafka; --tls-ca and --tls-cert imply it'),
    tlsCa: file("replaces the usual roots for Kafka and Redis, and adds to the registry's"),
    tlsCert: file('for mutual TLS with Kafka and the registry'),
    tlsKey: file('for mutual TLS'),
    tlsPassphrase: secret,
    tlsPassphraseFile: file("the key's passphrase"),
    sasl: option(oneOf(MECHANISMS), 'name', 'one of plain, scram-sha-256, scram-sha-512 and oauthbearer'),
    saslUsername: name('for plain and scram'),
    saslPassword: secret,
    saslPasswordFile: file('for plain and scram'),
    saslToken: secret,
    saslTokenFile: file('for oauthbearer; read anew for each connection'),
    saslExtension: extensions("for oauthbearer, such as Confluent Cloud's logicalCluster"),
    redisPassword: secret,
    redisPasswordFile: file("Redis's password"),
    registryUsername: name("the registry's user"),
    registryPassword: secret,
    registryPasswordFile: file("the registry's password"),
    registryToken: secret,
    registryTokenFile: file('a bearer token for the registry; read anew for each request'),
    registryHeader: headers("for the registry, such as Confluent Cloud's target-sr-cluster", { confidential: true }),
  },
}
