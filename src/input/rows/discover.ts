// The format and the columns that a sample of records shows.
import type { LogRecord } from '../../serde/records/log-record'
import { refuse, UsageError } from '../../support/errors'
import { groupsBySize } from '../../support/groups'
import { excerpt } from '../../support/text'
import { findColumn, numberedColumns } from '../fields/columns'
import { asFields, type Datum, type Fields, isList, splitEach, WHOLE_RECORD } from '../fields/datum'
import type { RowLayout, Sampling } from '../fields/decoder'
import { envelopeFields, envelopeReader, KEY_FIELD } from '../fields/envelope'
import { listFields, withKindsOf } from '../fields/field-tree'
import type { Unpacked } from '../fields/reading-builder'
import type { SourceColumn } from '../fields/table'
import { declaredColumns } from '../formats/avro-format'
import type { SchemaSource } from '../formats/encoding'
import type { OwnRecord } from '../formats/own/record'
import { producerNamed } from '../formats/producers'
import { malformed } from '../formats/producers/producer'
import { schemaReferenceOf } from '../formats/registry'
import { createRowDecoder } from './decoders'
import { datumsOf, type SampledRecord, type Trial, tryFormats } from './sample'
import { framingOf, whyUnreadable } from './unreadable'

/** The flags of a fleet that say what its fields are. */
type FleetOptions = Pick<Sampling, 'source' | 'each' | 'by' | 'pivot'>
export type DiscoveryOptions = Pick<RowLayout, 'schema' | 'proto' | 'time' | 'where'> & { sampling?: FleetOptions }
export type Discovery = Pick<RowLayout, 'format' | 'width'> & { readonly sourceColumns: SourceColumn[] }

/** Enough to show the fields, where each sampled record holds thousands of items. */
const MAX_LISTED_RECORDS = 20_000
const MAX_LISTED_OUTSIDE = 64

/**
 * The format and columns that most of the sample has. Null if it takes records, or more of them, to tell.
 * For a fleet, the columns are the fields that its flags may name.
 * @throws UsageError if the records cannot be read with these options.
 */
export async function discoverColumns(
  sample: readonly LogRecord[],
  options: DiscoveryOptions,
  registry: SchemaSource | null,
): Promise<Discovery | null> {
  const { schema, proto, time, where, sampling } = options
  const declared = schema === null ? null : declaredColumns(schema)
  const values = sample.flatMap(({ value }) => value ?? [])
  if (values.length === 0) {
    if (declared === null || sampling?.each || sampling?.source) return null
    return { format: 'avro', width: null, sourceColumns: withFlags(declared, options, []) }
  }
  const trials = await tryFormats(sample, { ...options, registry })
  const [{ format, records }] = trials
  refuse(
    records.length === 0 && registry === null && sample.some((record) => schemaReferenceOf(record)?.afterId),
    "The topic's records name their schemas in headers. Give the schema registry with --registry URL.",
  )
  if (records.length === 0 || isOutnumbered(trials[0], values)) throw new UsageError(whyUnreadable(values, trials))
  // Where the records are of several sorts, the most common one counts.
  const [[family, alike]] = groupsBySize(records, ({ encoding }) => encoding.family)
  const own = family === 'own' ? describeOwn(alike, time !== null) : null
  let columns = own?.columns ?? (sampling ? listFleetFields(records, sampling) : listVersions(alike))
  if (where !== null && !own && !sampling) {
    // The records that `--where` chooses say what kind each field is.
    const named = withFlags(columns, { ...options, time: null }, [])
    const tests = where.map(({ field, value }) => ({ field: findColumn(named, field, '--where').name, value }))
    const layout = { format, schema, proto, columns: [], width: null, time: null, timezone: null, missing: [] }
    const decoder = createRowDecoder({ ...layout, where: tests }, registry)
    await decoder.prepare(alike.map(({ record }) => record))
    columns = withKindsOf(listVersions(alike.filter(({ record }) => !decoder.decode(record).skipped)), columns)
  }
  const has = (...kinds: string[]): boolean => columns.some(({ kind }) => kinds.includes(kind))
  if (has('number', 'boolean'))
    return { format, width: own?.width ?? null, sourceColumns: withFlags(columns, options, records) }
  if (columns.length === 0 || has('empty', 'sparse') || records.some(({ encoding }) => encoding.mayGainNumbers))
    return null
  throw new UsageError("The topic's records have no numeric field, so there is no matrix to factor. Check --topic.")
}

/** A stray JSON record must not hide that a topic of framed Avro lacks its flag. */
function isOutnumbered({ format, records }: Trial, values: readonly Buffer[]): boolean {
  // Any short line may pass for a number, or for a missing one.
  if (format === 'number') return 2 * records.length <= values.length
  return format === 'json' && values.filter((value) => framingOf(value) !== 'none').length > records.length
}

/** `time` names the time that a record of ours holds, unless a column has that name. */
function describeOwn(records: readonly SampledRecord[], wantsTime: boolean) {
  const shapes = records.map(({ encoding, body }) => {
    const { names, columns, times } = encoding.read(body, 0) as OwnRecord
    return { columns, width: names ? null : columns.length, hasTimes: times !== null }
  })
  const [[, alike]] = groupsBySize(shapes, ({ columns, width }) => JSON.stringify(width ?? columns.toSorted()))
  const columns = numberedColumns(alike[0].columns, 'number')
  const listsTime = wantsTime && alike.some(({ hasTimes }) => hasTimes)
  return { width: alike[0].width, columns: listsTime ? withColumn(columns, 'time', 'time') : columns }
}

/** The oldest record's schema gives the default columns, since later versions can be followed from it. */
function listVersions(records: readonly SampledRecord[]): SourceColumn[] {
  const oldestFirst = records.toSorted((a, b) => a.record.timeMs - b.record.timeMs)
  const kinds = new Map<string, SourceColumn['kind']>()
  for (const encoding of new Set(oldestFirst.map((record) => record.encoding))) {
    const own = records.filter((record) => record.encoding === encoding)
    const listed = encoding.list?.(own.map(({ body }) => body)) ?? listFields(datumsOf(own).map(asFields))
    for (const { name, kind } of listed.filter(({ name }) => !kinds.has(name)))
      kinds.set(name, kind === 'number' && encoding !== oldestFirst[0].encoding ? 'sparse' : kind)
  }
  return [...kinds].map(([name, kind], index) => ({ name, position: index + 1, kind }))
}

/** Each device has columns of its own, so a field counts however few records have it. */
function listFleetFields(records: readonly SampledRecord[], { source, by, each }: FleetOptions): SourceColumn[] {
  const datums = source === null ? datumsOf(records) : unpacked(datumsOf(records), source, by)
  const items = each === null ? datums.map(asFields) : itemsOf(datums, each)
  return listFields(items.slice(-MAX_LISTED_RECORDS), { isFleet: true })
}

/** @throws UsageError if the records are not that producer's. */
function unpacked(datums: readonly Datum[], source: string, by: readonly string[]): Datum[] {
  const { unpacker, description } = producerNamed(source)
  const unpack = unpacker(by, [])
  const items: Unpacked[] = []
  for (const datum of datums) {
    if (items.length >= MAX_LISTED_RECORDS) break
    const found = unpack(datum, new Date(0))
    for (const item of typeof found === 'string' ? [malformed(found)] : found) items.push(item)
  }
  if (items.length > 0 && items.every((item) => item && 'reason' in item))
    throw new UsageError(`--source ${source}: the records are not ${description}. Leave --source out, or correct it.`)
  const records = items.slice(0, MAX_LISTED_RECORDS).filter((item) => item !== null && 'fields' in item)
  const labels = new Set(records.flatMap((record) => record.labels ?? []))
  // A label is text, even where it spells a number, and gives way to a field of the same name.
  const names = [...labels].flatMap((some) => [...some.keys()]).filter((name) => !(name in records[0].fields))
  const texts = Object.fromEntries(names.map((name) => [name, 'text']))
  return [...records.map(({ fields }) => fields), ...(names.length > 0 ? [texts] : [])]
}

/** @throws UsageError if no record has the array. */
function itemsOf(datums: readonly Datum[], each: string): Fields[] {
  const parts = datums.flatMap((datum) => splitEach(datum, each) ?? [])
  if (parts.length === 0 && datums.length > 0) {
    const paths = listFields(datums.map(asFields)).flatMap(({ name }) => /^(.*?)\.0(\.|$)/.exec(name)?.[1] ?? [])
    const likely = isList(datums[0]) ? WHOLE_RECORD : paths[0]
    const hint = paths.length > 0 ? `Did you mean ${excerpt(likely)}?` : 'Leave --each out.'
    throw new UsageError(`--each: the records have no array ${excerpt(each)}. ${hint}`)
  }
  const share = Math.ceil(MAX_LISTED_RECORDS / parts.length)
  return parts.flatMap(({ outer, items }) =>
    items.slice(0, share).map((item) => (each === WHOLE_RECORD ? asFields(item) : { ...outer, [each]: item })),
  )
}

/** Marks the time, and adds the key and the headers that flags name. A fleet also lists those that its records have. */
function withFlags(own: SourceColumn[], { where, time, sampling }: DiscoveryOptions, records: SampledRecord[]) {
  const compared = (where ?? []).map(({ field }) => (field.toLowerCase() === KEY_FIELD ? KEY_FIELD : field))
  const seen = sampling ? [...new Set(records.flatMap(({ record }) => envelopeFields(record)))] : []
  // With records in view, a name that none of them has is a mistake, which findColumn then reports.
  const assumed = sampling && records.length === 0 ? [...sampling.by, ...sampling.pivot, time ?? ''] : []
  const outside = [...compared, ...assumed, ...seen.slice(0, MAX_LISTED_OUTSIDE)].filter(envelopeReader)
  const columns = outside.reduce((all, name) => withColumn(all, name, 'text'), own)
  const timed = time === null ? null : findColumn(columns, time, '--time')
  return columns.map((column): SourceColumn => (column === timed ? { ...column, kind: 'time' } : column))
}

/** Adds a column at the end, unless there is one of that name in any case. */
function withColumn(columns: SourceColumn[], name: string, kind: SourceColumn['kind']): SourceColumn[] {
  if (columns.some((column) => column.name.toLowerCase() === name.toLowerCase())) return columns
  return [...columns, { name, position: columns.length + 1, kind }]
}
