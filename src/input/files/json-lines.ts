import { refuse } from '../../support/errors'
import { excerpt, forTerminal } from '../../support/text'
import { asFields, type Fields } from '../fields/datum'
import { listFields, withKindsOf } from '../fields/field-tree'
import { LOOK_AHEAD_BYTES } from '../fields/limits'
import type { SourceColumn, TableOptions } from '../fields/table'
import { NOT_JSON, parseJsonDatum } from '../formats/json/parse'
import { JsonScanner } from '../formats/json/scanner'
import { decodeText } from './io/encoding'
import type { Source } from './io/input'
import { CR, LF, linesIn, type TextCursor } from './io/text-cursor'
import { isAside, lineRecords, sampleOf } from './samples/records'
import { RecordRow } from './table/record-row'
import type { Table, TablePlan } from './table/rows'
import { TimeSurvey } from './table/time-reader'

/** Fields are listed from this much of the file, unless one of them has had no value yet. */
const SAMPLED_BYTES = 4 << 20
/** The sample takes each of the first 500 lines, and then ever fewer. */
const [FIRST_LINES, SAMPLE_SPACING] = [500, 1.002]
const LATEST_RECORDS = 20
const LINES_TO_TELL = 5
/** A fleet's sample also takes the first record with each set of fields, up to this many. */
const MOST_SHAPES = 2000
/** New fields are looked for in a line with a new key, and in one line of this many, for those that lie deeper. */
const WATCH_SPACING = 997

export async function isJsonLines(text: Source): Promise<boolean> {
  const lines = (await sampleOf(lineRecords(text, 'look'), LINES_TO_TELL)).map(String)
  const [records, [first = '']] = [lines.filter((line) => parseJsonDatum(line)).length, lines]
  const isMeant = /^\s*\{\s*"/.test(first)
  refuse(isMeant && records === 0, `${text.name} starts like JSON, but is not valid JSON: ${excerpt(first)}.`)
  return (records > 0 && 2 * records >= lines.length) || (isMeant && records > 1)
}

export async function openJsonLines(text: Source, options: TableOptions): Promise<TablePlan> {
  const row = new RecordRow(await fieldsOf(text, options), options)
  const { columns, roles } = row.plan
  const survey = roles.time.length > 0 ? new TimeSurvey(roles) : null
  if (survey) {
    await lookAhead(text, (record, count) => {
      survey.add(row.timeCellsOf(record() ?? {}))
      return count < FIRST_LINES || survey.wantsMore
    })
  }
  const scanner = new JsonScanner(row)
  const listed = new Set(columns.map(({ name }) => name))
  let isWatching = options.columns === undefined && !options.pivot?.length
  let known = 0

  const readLine = (cursor: TextCursor, rows: Table): void => {
    const { bytes, at, line } = cursor
    row.aimAt(rows)
    // Nothing in a line is a line end, so following the last one finds this one's end with no search.
    const like = scanner.followTemplate(bytes, at, bytes.length)
    const end = like >= 0 && (bytes[like] === LF || bytes[like] === CR) ? like : cursor.lineEnd()
    cursor.passLineEnd(end)
    if (end !== like && !scanner.scan(bytes, at, end)) {
      const json = decodeText(bytes, at, end)
      // A device may be named by a 64-bit id.
      const datum = parseJsonDatum(json, roles.labels.length + roles.where.length > 0)
      row.setAll(datum ?? {})
      if (!datum && !isAside(json.trim()) && rows.next(true))
        rows.addMalformed(`line ${line}: ${NOT_JSON}: ${excerpt(json)}`)
      if (!datum) return
    }
    if (!row.addTo(rows, line) || !isWatching) return
    if (known === row.fields.remembered && rows.rowNumber % WATCH_SPACING > 0) return
    known = row.fields.remembered
    const record = asFields(parseJsonDatum(decodeText(bytes, at, end)))
    const found = listFields([record]).find(({ name, kind }) => kind === 'number' && !listed.has(name))
    if (!found) return
    isWatching = false
    options.warn?.(
      `${text.name}, line ${line}: the field ${excerpt(found.name)} is rare or starts late, and is not read. To read it, put a line that has it first and name it in --columns.`,
    )
  }

  return {
    ...row.plan,
    unit: 'line',
    times: survey?.reader(text.name) ?? null,
    notes: [...text.notes, 'The file is JSON Lines.'],
    async *read(rows) {
      for await (const cursor of linesIn(text, 'read')) {
        while (cursor.hasLine) {
          readLine(cursor, rows)
          if (rows.isFull) yield rows.take()
        }
      }
    },
  }
}

async function fieldsOf(text: Source, options: TableOptions): Promise<SourceColumn[]> {
  const sample = await sampleRecords(text, options)
  // A field that most records lack is sparse, unless it only started late.
  const list = (records: readonly Fields[]): SourceColumn[] => {
    const latest = new Map(listFields(records.slice(-LATEST_RECORDS), options).map(({ name, kind }) => [name, kind]))
    return listFields(records, options).map((field) => {
      return field.kind === 'sparse' && latest.get(field.name) === 'number' ? { ...field, kind: 'number' } : field
    })
  }
  const all = list(sample)
  const array = sample.length === 1 && all.map(({ name }) => /^(.+?)\.1\./.exec(name)?.[1]).find(Boolean)
  refuse(
    array,
    `${text.name} holds one record, which would be one row. Read the items of its array with --each ${forTerminal(array || '')}.`,
  )
  const filter = options.where?.length ? new RecordRow(all, options) : null
  return filter ? withKindsOf(list(sample.filter((record) => filter.matches(record))), all) : all
}

async function sampleRecords(text: Source, options: TableOptions): Promise<Fields[]> {
  const sample: Fields[] = []
  const shapes = new Set<string>()
  const seeksShapes = options.isFleet === true && !options.pivot?.length
  let next = 0
  let looksFurther: boolean | undefined
  await lookAhead(text, (read, count, offset) => {
    const isDue = count >= next
    const record = isDue || (seeksShapes && shapes.size < MOST_SHAPES) ? read() : null
    const isNew = record && seeksShapes && shapes.size < shapes.add(shapeOf(record)).size
    if (record && (isDue || isNew)) sample.push(record)
    // A stride that varies cannot fall in step with devices that take turns.
    if (record && isDue) next = Math.floor(count * SAMPLE_SPACING) + (count > FIRST_LINES ? sample.length % 3 : 0)
    if (offset < SAMPLED_BYTES) return true
    looksFurther ??=
      seeksShapes || listFields(sample, options).some(({ kind }) => kind === 'empty' || kind === 'sparse')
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

/** Shows `visit` each record until it returns false. Only those that it asks for are parsed. */
async function lookAhead(
  text: Source,
  visit: (record: () => Fields | null, count: number, offset: number) => boolean,
): Promise<void> {
  let [count, offset] = [0, 0]
  for await (const lines of lineRecords(text, 'look')) {
    for (const { value } of lines) {
      const record = (): Fields | null => {
        const datum = parseJsonDatum(value.toString(), true)
        return datum && asFields(datum)
      }
      if (!visit(record, ++count, (offset += value.length + 1))) return
    }
  }
}
