import { UsageError } from '../../support/errors'
import { groupsBySize } from '../../support/groups'
import { excerpt } from '../../support/text'
import { findColumn, numberedColumns } from '../fields/columns'
import { asFields, type Datum, type Fields, isList, splitEach, WHOLE_RECORD } from '../fields/datum'
import type { RowLayout, Sampling } from '../fields/decoder'
import { envelopeFields, envelopeReader, KEY_FIELD } from '../fields/envelope'
import { listFields, withColumn, withKindsOf } from '../fields/field-tree'
import type { Unpacked } from '../fields/reading-builder'
import { RowBuilder } from '../fields/row-builder'
import type { SourceColumn } from '../fields/table'
import { bodyDecoder } from '../formats/encoding'
import { OWN_FAMILY } from '../formats/own-format'
import type { OwnRecord } from '../formats/own/record'
import { producerNamed } from '../formats/producers'
import { malformed } from '../formats/producers/series'
import { datumsOf, type SampledRecord } from './sample'

export interface RecordShape {
  readonly width: RowLayout['width']
  readonly sourceColumns: SourceColumn[]
}

/** The flags of a fleet that say what its fields are. */
type SamplingChoices = Pick<Sampling, 'source' | 'each' | 'by' | 'pivot'>

export interface ColumnOptions extends Pick<RowLayout, 'time' | 'where'> {
  readonly sampling?: SamplingChoices
}

/** Enough to show the fields, where each sampled record holds thousands of items. */
const MAX_LISTED_RECORDS = 20_000
const MAX_LISTED_OUTSIDE = 64

/** The columns of records that can be read. Where they are of several sorts, the most common one counts. */
export function describeRecords(records: readonly SampledRecord[], options: ColumnOptions): RecordShape {
  const [[family, alike]] = groupsBySize(records, ({ encoding }) => encoding.family)
  if (family === OWN_FAMILY) return describeOwn(alike, options.time !== null)
  const { sampling } = options
  return { width: null, sourceColumns: sampling ? listFleetFields(records, sampling) : listChosen(alike, options) }
}

/** `time` names the time that a record of ours holds, unless a column has that name. */
function describeOwn(records: readonly SampledRecord[], wantsTime: boolean): RecordShape {
  const shapes = records.map(({ encoding, body }) => {
    const { names, columns, times } = encoding.reader()(body, 0) as OwnRecord
    return { columns, width: names ? null : columns.length, hasTimes: times !== null }
  })
  const [[, alike]] = groupsBySize(shapes, ({ columns, width }) => JSON.stringify(width ?? columns.toSorted()))
  const columns = numberedColumns(alike[0].columns, 'number')
  const listsTime = wantsTime && alike.some(({ hasTimes }) => hasTimes)
  return { width: alike[0].width, sourceColumns: listsTime ? withColumn(columns, 'time', 'time') : columns }
}

/** The records that `--where` chooses say what kind each field is. */
function listChosen(records: readonly SampledRecord[], options: ColumnOptions): SourceColumn[] {
  const all = listVersions(records)
  if (options.where === null) return all
  const named = withOutsideFields(all, options, [])
  const where = options.where.map(({ field, value }) => ({ field: findColumn(named, field, '--where').name, value }))
  const row = new RowBuilder({ columns: [], time: null, timezone: null, missing: [], where })
  const chosen = groupsBySize(records, ({ encoding }) => encoding).flatMap(([encoding, own]) => {
    const decode = bodyDecoder(encoding, row)
    return own.filter(({ record, body }) => decode(record, body, 0) === null && !row.result.skipped)
  })
  return withKindsOf(listVersions(chosen), all)
}

/** The oldest record's schema gives the default columns, since later versions can be followed from it. */
function listVersions(records: readonly SampledRecord[]): SourceColumn[] {
  const oldestFirst = records.toSorted((a, b) => a.record.timeMs - b.record.timeMs)
  const kinds = new Map<string, SourceColumn['kind']>()
  for (const encoding of new Set(oldestFirst.map((record) => record.encoding))) {
    const isOldest = encoding === oldestFirst[0].encoding
    const own = records.filter((record) => record.encoding === encoding)
    for (const { name, kind } of encoding.list?.(own.map(({ body }) => body)) ??
      listFields(datumsOf(own).map(asFields))) {
      if (!kinds.has(name)) kinds.set(name, isOldest || kind !== 'number' ? kind : 'sparse')
    }
  }
  return [...kinds].map(([name, kind], index) => ({ name, position: index + 1, kind }))
}

/** Each device has columns of its own, so a field counts however few records have it. */
function listFleetFields(records: readonly SampledRecord[], { source, by, each }: SamplingChoices): SourceColumn[] {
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
  if (items.length > 0 && items.every((item) => item && 'reason' in item)) {
    throw new UsageError(`--source ${source}: the records are not ${description}. Leave --source out, or correct it.`)
  }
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
    const hint =
      paths.length > 0 ? `Did you mean ${excerpt(isList(datums[0]) ? WHOLE_RECORD : paths[0])}?` : 'Leave --each out.'
    throw new UsageError(`--each: the records have no array ${excerpt(each)}. ${hint}`)
  }
  const share = Math.ceil(MAX_LISTED_RECORDS / parts.length)
  return parts.flatMap(({ outer, items }) =>
    items.slice(0, share).map((item) => (each === WHOLE_RECORD ? asFields(item) : { ...outer, [each]: item })),
  )
}

/** Adds the key and the headers that flags name. A fleet also lists those that its records have. */
export function withOutsideFields(
  columns: SourceColumn[],
  { where, time, sampling }: ColumnOptions,
  records: readonly SampledRecord[],
): SourceColumn[] {
  const compared = (where ?? []).map(({ field }) => (field.toLowerCase() === KEY_FIELD ? KEY_FIELD : field))
  const seen = sampling ? [...new Set(records.flatMap(({ record }) => envelopeFields(record)))] : []
  // With records in view, a name that none of them has is a mistake, which findColumn then reports.
  const assumed = sampling && records.length === 0 ? [...sampling.by, ...sampling.pivot, time ?? ''] : []
  return [...compared, ...assumed, ...seen.slice(0, MAX_LISTED_OUTSIDE)]
    .filter((name) => envelopeReader(name) !== null)
    .reduce((all, name) => withColumn(all, name, 'text'), columns)
}
