import { UsageError } from '../../support/errors'
import { groupsBySize } from '../../support/groups'
import { excerpt } from '../../support/text'
import { undecodable } from '../fields/body-decoder'
import { findColumn } from '../fields/columns'
import { asFields, type Datum, type Fields, isList, splitEach, WHOLE_RECORD } from '../fields/datum'
import type { RowLayout } from '../fields/decoder'
import { envelopeFields, envelopeReader, KEY_FIELD } from '../fields/envelope'
import { listFields, withColumn, withKindsOf } from '../fields/field-tree'
import type { FramedRecord, RecordShape } from '../fields/input-format'
import type { SamplingChoices, Unpacked } from '../fields/samples'
import type { SourceColumn } from '../fields/table'
import { producerNamed } from '../formats/producers'

export interface ColumnOptions extends Pick<RowLayout, 'time' | 'where'> {
  readonly sampling?: SamplingChoices
}

/** Enough to show the fields, where each sampled record holds thousands of items. */
const MAX_LISTED_RECORDS = 20_000
const MAX_LISTED_OUTSIDE = 64

/** The columns of records that can be read. Where they are of several sorts, the most common one counts. */
export function describeRecords(records: readonly FramedRecord[], options: ColumnOptions): RecordShape {
  const [[, family]] = groupsBySize(records, ({ encoding }) => encoding.family)
  const { encoding } = family[0]
  if (encoding.readDatum === null) return encoding.describe(family, options)
  if (options.sampling) return { width: null, sourceColumns: listFleetFields(records, options.sampling) }
  const all = listVersions(family, options)
  if (options.where === null) return { width: null, sourceColumns: all }
  const named = withOutsideFields(all, options, [])
  const where = options.where.map(({ field, value }) => ({ field: findColumn(named, field, '--where').name, value }))
  const layout = { format: '', schema: null, width: null, columns: [], time: null, timezone: null, missing: [], where }
  const kept = groupsBySize(family, (record) => record.encoding).flatMap(([own, group]) => {
    const decode = own.rowDecoder(layout)
    return group.filter(({ record, value, position }) => {
      const rows = decode(record, value, position)
      return typeof rows !== 'string' && !rows.skipped
    })
  })
  return { width: null, sourceColumns: withKindsOf(listVersions(kept, options), all) }
}

/** The oldest record's schema gives the default columns, since later versions can be followed from it. */
function listVersions(records: readonly FramedRecord[], options: ColumnOptions): SourceColumn[] {
  const oldestFirst = records.toSorted((a, b) => a.record.timeMs - b.record.timeMs)
  const kinds = new Map<string, SourceColumn['kind']>()
  for (const encoding of new Set(oldestFirst.map((record) => record.encoding))) {
    const isOldest = encoding === oldestFirst[0].encoding
    const own = records.filter((record) => record.encoding === encoding)
    for (const { name, kind } of encoding.describe(own, options).sourceColumns) {
      if (!kinds.has(name)) kinds.set(name, isOldest || kind !== 'number' ? kind : 'sparse')
    }
  }
  return [...kinds].map(([name, kind], index) => ({ name, position: index + 1, kind }))
}

export function datumsOf(records: readonly FramedRecord[]): Datum[] {
  return records.flatMap(({ encoding, value, position }) => {
    const datum = encoding.readDatum?.(value, position)
    return typeof datum === 'object' ? [datum] : []
  })
}

/** Each device has columns of its own, so a field counts however few records have it. */
function listFleetFields(records: readonly FramedRecord[], { source, by, each }: SamplingChoices): SourceColumn[] {
  const datums = source === null ? datumsOf(records) : unpacked(datumsOf(records), source, by)
  const items = each === null ? datums.map(asFields) : itemsOf(datums, each)
  return listFields(items.slice(-MAX_LISTED_RECORDS), { isFleet: true })
}

/** @throws UsageError if the records are not that producer's. */
function unpacked(datums: readonly Datum[], source: string, by: readonly string[]): Fields[] {
  const { unpacker, description } = producerNamed(source)
  const unpack = unpacker(by, [])
  const items: Unpacked[] = []
  for (const datum of datums) {
    if (items.length >= MAX_LISTED_RECORDS) break
    const found = unpack(datum, new Date(0))
    for (const item of typeof found === 'string' ? [undecodable(found)] : found) items.push(item)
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
  records: readonly FramedRecord[],
): SourceColumn[] {
  const compared = (where ?? []).map(({ field }) => (field.toLowerCase() === KEY_FIELD ? KEY_FIELD : field))
  const seen = sampling ? [...new Set(records.flatMap(({ record }) => envelopeFields(record)))] : []
  // With records in view, a name that none of them has is a mistake, which findColumn then reports.
  const assumed = sampling && records.length === 0 ? [...sampling.by, ...sampling.pivot, time ?? ''] : []
  return [...compared, ...assumed, ...seen.slice(0, MAX_LISTED_OUTSIDE)]
    .filter((name) => envelopeReader(name) !== null)
    .reduce((all, name) => withColumn(all, name, 'text'), columns)
}
