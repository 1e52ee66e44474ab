import { refuse } from '../../support/errors'
import { excerpt, forTerminal } from '../../support/text'
import { MissingMarkers } from '../fields/cells'
import { selectColumns } from '../fields/column-lists'
import { asFields } from '../fields/datum'
import type { SourceColumn, TableContent, TableOptions } from '../fields/table'
import {
  JsonFieldReader,
  listJsonFields,
  NOT_JSON,
  comparesLongIntegers,
  parseJsonDatum,
  parseJsonRecord,
  type JsonRecord,
} from '../formats/json/fields'
import { decodeText, type TextInput } from './io/encoding'
import { LOOK_AHEAD_BYTES } from './io/limits'
import { TextCursor } from './io/text-cursor'
import { LineTemplate } from './json-template'
import { BatchBuilder } from './table/batch-builder'
import { eraseMarkers, isBlank, isComment } from './table/cells'
import { selectionOf, textAt, withRoles } from './table/fields'
import { RecordRows } from './table/record-rows'
import { rolesOf } from './table/roles'
import { TimeSurvey, type TimeReader } from './table/time-reader'

/** Fields are listed from this much of the file, unless one of them has had no value yet. */
const SAMPLED_BYTES = 4 << 20
/** The sample takes each of the first 500 lines, and then ever fewer. */
const SAMPLE_SPACING = 1.002
const LATEST_RECORDS = 20
const LINES_TO_TELL = 5
/** A fleet's sample also takes the first record with each set of fields, up to this many. */
const MOST_SHAPES = 2000
/** Of the lines that are unlike the template, one in this many is searched for new fields, and becomes the template. */
const WATCH_SPACING = 97

export async function isJsonLines(text: TextInput): Promise<boolean> {
  const lines: string[] = []
  await lookAtLines(text, (line) => lines.push(line()) < LINES_TO_TELL)
  const records = lines.filter((line) => parseJsonRecord(line)).length
  if (records > 0 && 2 * records >= lines.length) return true
  const isMeant = /^\s*\{\s*"/.test(lines.at(0) ?? '')
  refuse(
    isMeant && records === 0,
    `${text.name} starts like JSON, but is not valid JSON: ${excerpt(lines.at(0) ?? '')}.`,
  )
  return isMeant && records > 1
}

export async function openJsonLines(text: TextInput, options: TableOptions): Promise<TableContent> {
  const fields = await listFields(text, options)
  const roles = rolesOf(fields, options)
  const timeNames = roles.time.map((index) => fields[index].name)
  const times = timeNames.length > 0 ? await timeReader(text, timeNames, options) : null
  const rows = new RecordRows(fields, roles, options, times, 'line')
  const { selection } = rows
  const keepsDigits = roles.labels.length > 0 || comparesLongIntegers(selection.where)
  const watch = newFieldWatch(fields, text.name, options)
  const template = roles.where.length === 0 ? new LineTemplate(selection.columns, rows.textNames) : null
  const markers = selection.columns.map((name) => new MissingMarkers(selection, name).numbers)
  let [rowNumber, unlikeLines] = [0, 0]

  const parseLine = (json: string, line: number, batch: BatchBuilder, isWatched: boolean): void => {
    const datum = parseJsonDatum(json, keepsDigits)
    if (!datum && isAside(json)) return
    rowNumber++
    if (!datum) {
      batch.label(roles.labels.map(() => ''))
      batch.addMalformed(rowNumber, NaN, `line ${line}: ${NOT_JSON}: ${excerpt(json)}`)
    } else if (rows.add(asFields(datum), rowNumber, line, batch) && isWatched) watch(asFields(datum), line)
  }

  const readLine = (cursor: TextCursor, batch: BatchBuilder): void => {
    const { bytes, at, line } = cursor
    let end = template ? template.read(bytes, at, batch.values, batch.offset) : -1
    if (template && end >= 0) {
      rows.finish(template.texts, ++rowNumber, line, batch)
    } else {
      end = cursor.lineEnd(at)
      const isWatched = unlikeLines++ % WATCH_SPACING === 0
      if (isWatched) template?.learn(bytes.subarray(at, end))
      parseLine(decodeText(bytes, at, end), line, batch, isWatched)
    }
    cursor.passLineEnd(end)
  }

  return {
    sourceColumns: withRoles(fields, roles),
    notes: [...text.notes, 'The file is JSON Lines.', ...(times ? [times.note] : [])],
    skipped: () => rows.skipped,
    async *batches(rowsPerBatch) {
      const cursor = new TextCursor(text.read(), text.name)
      try {
        while (await cursor.fill()) {
          const batch = new BatchBuilder(rowsPerBatch, selection.columns.length, times !== null)
          while (!batch.isFull && (cursor.hasLine || (await cursor.fill()))) readLine(cursor, batch)
          if (batch.isEmpty) return
          const finished = batch.finish()
          eraseMarkers(finished.values, markers)
          yield finished
        }
      } finally {
        await cursor.close()
      }
    },
  }
}

/** Devices that share a file may have different fields, so with `where` the chosen one's decide the kinds. */
async function listFields(text: TextInput, options: TableOptions): Promise<SourceColumn[]> {
  const sample = await sampleRecords(text, options)
  const all = fieldsOf(sample, options)
  const list = sample.length === 1 && all.map(({ name }) => /^(.+?)\.1\./.exec(name)?.[1]).find(Boolean)
  refuse(
    list,
    `${text.name} holds one record, which would be one row. Read the items of its array with --each ${forTerminal(list || '')}.`,
  )
  if (!options.where?.length) return all
  const filter = new JsonFieldReader({ ...selectionOf(all, rolesOf(all, options), options), columns: [] })
  const kept = sample.filter((record) => (filter.read(record, new Float64Array(0), 0), filter.outcome.matches))
  const kinds = new Map(fieldsOf(kept, options, all).map(({ name, kind }) => [name, kind]))
  return kept.length === 0 ? all : all.map((field) => ({ ...field, kind: kinds.get(field.name) ?? 'empty' }))
}

async function sampleRecords(text: TextInput, options: TableOptions): Promise<JsonRecord[]> {
  const sample: JsonRecord[] = []
  const shapes = new Set<string>()
  const seeksShapes = options.isFleet === true && !options.pivot?.length
  let [count, next] = [0, 0]
  let looksFurther: boolean | undefined
  await lookAtLines(text, (line, offset) => {
    const isDue = ++count >= next
    const record = isDue || (seeksShapes && shapes.size < MOST_SHAPES) ? parseJsonRecord(line()) : null
    const isNew = record && seeksShapes && shapes.size < shapes.add(shapeOf(record)).size
    if (record && (isDue || isNew)) sample.push(record)
    // A stride that varies cannot fall in step with devices that take turns.
    if (record && isDue) next = Math.floor(count * SAMPLE_SPACING) + (count > 500 ? sample.length % 3 : 0)
    if (offset < SAMPLED_BYTES) return true
    looksFurther ??=
      seeksShapes || listJsonFields(sample, options.missing).some(({ kind }) => kind === 'empty' || kind === 'sparse')
    return looksFurther && offset < LOOK_AHEAD_BYTES
  })
  return sample
}

/** The same for records that hold values in the same fields. */
function shapeOf(value: object): string {
  let shape = ''
  for (const [key, item] of Object.entries(value) as [string, unknown][]) {
    if (item !== null) shape += typeof item === 'object' ? `${key}{${shapeOf(item)}}` : `${key},`
  }
  return shape
}

/**
 * A field that most records lack is sparse, unless it only started late, the user names it, or the rows are a fleet's.
 * `known` are the fields that the user's names refer to, if not these.
 */
function fieldsOf(records: readonly JsonRecord[], options: TableOptions, known?: SourceColumn[]): SourceColumn[] {
  const { missing, columns = [], isFleet } = options
  const all = listJsonFields(records, missing, { isSparse: true })
  if (isFleet) return all
  const latest = listJsonFields(records.slice(-LATEST_RECORDS), missing).filter(({ kind }) => kind === 'number')
  const named = new Set(selectColumns(known ?? all, columns, '--columns').map(({ name }) => name))
  const late = new Set(latest.map(({ name }) => name))
  return listJsonFields(records, missing).map((field, index) => {
    if (named.has(field.name)) return all[index]
    return (field.kind === 'empty' || field.kind === 'sparse') && late.has(field.name)
      ? { ...field, kind: 'number' }
      : field
  })
}

/** Warns, once, of a numeric field that the start of the file did not show. */
function newFieldWatch(
  fields: readonly SourceColumn[],
  file: string,
  { warn, columns, pivot }: TableOptions,
): (record: JsonRecord, line: number) => void {
  const listed = new Set(fields.map(({ name }) => name))
  let isWatching = warn !== undefined && columns === undefined && !pivot?.length
  return (record, line) => {
    const found =
      isWatching && listJsonFields([record]).find(({ name, kind }) => kind === 'number' && !listed.has(name))
    if (!found) return
    isWatching = false
    warn?.(
      `${file}, line ${line}: the field ${excerpt(found.name)} is rare or starts late, and is not read. To read it, put a line that has it first and name it in --columns.`,
    )
  }
}

async function timeReader(text: TextInput, names: readonly string[], options: TableOptions): Promise<TimeReader> {
  const survey = new TimeSurvey(names, options)
  let count = 0
  await lookAtLines(text, (line) => {
    const record = parseJsonRecord(line())
    const cells = names.map((name) => textAt(record, name))
    if (cells[0] !== '') survey.add(cells)
    return ++count < 500 || survey.wantsMore
  })
  return survey.reader(text.name, '.', false)
}

/** Shows `visit` each line that is not blank or a comment, until it returns false. Only lines asked for are decoded. */
async function lookAtLines(text: TextInput, visit: (line: () => string, offset: number) => boolean): Promise<void> {
  const cursor = new TextCursor(text.lookAhead(), text.name)
  try {
    while (cursor.hasLine || (await cursor.fill())) {
      const { bytes, at } = cursor
      const end = cursor.lineEnd(at)
      cursor.passLineEnd(end)
      const line = (): string => decodeText(bytes, at, end)
      if (bytes[at] !== '{'.charCodeAt(0) && (at === end || isAside(line()))) {
        if (cursor.offset > LOOK_AHEAD_BYTES) return
      } else if (!visit(line, cursor.offset)) return
    }
  } finally {
    await cursor.close()
  }
}

function isAside(line: string): boolean {
  return isBlank([line.trim()]) || isComment(line.trim())
}
