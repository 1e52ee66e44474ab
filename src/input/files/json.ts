// JSON as lines, as one array of records, or as documents that are indented for people. The others are first made lines.
import { release } from '../../kernels/buffer-pool'
import { refuse } from '../../support/errors'
import { excerpt, forTerminal } from '../../support/text'
import { numericNames } from '../fields/columns'
import { asFields, type Fields } from '../fields/datum'
import { listFields, withKindsOf } from '../fields/field-tree'
import { LOOK_AHEAD_BYTES, MAX_JSON_BYTES as MAX_LINE_BYTES } from '../fields/limits'
import type { SourceColumn, TableOptions } from '../fields/table'
import { NOT_JSON, parseJsonDatum } from '../formats/json/parse'
import { JsonScanner } from '../formats/json/scanner'
import { decodeText } from './io/encoding'
import type { Source } from './io/input'
import { CR, LF, linesIn, type TextCursor } from './io/text-cursor'
import { isAside, lineRecords, lookAhead } from './records'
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
const [SPACE, QUOTE, COMMA, BACKSLASH, OPEN_ARRAY, CLOSE_ARRAY, OPEN_OBJECT, CLOSE_OBJECT] = Buffer.from(' ",\\[]{}')

/** An array or documents as JSON Lines, and any other text as it is. With `keepsArrays`, an array is one record. */
export async function oneRecordToALine(text: Source, keepsArrays = false): Promise<Source> {
  let [head, lines] = ['', [] as string[]]
  for await (const chunk of text.chunks('look')) {
    if (head === '' && /^\s*[^\s[{]/.test(chunk.toString('utf8', 0, 256))) return text
    head += chunk.toString()
    lines = head.match(/\S.*/g) ?? []
    if (lines.splice(LINES_TO_TELL).length > 0 || head.length > MAX_LINE_BYTES) break
  }
  const isWhole = lines.map((line) => parseJsonDatum(line) !== null)
  const isBroken = !isWhole[0] && 2 * isWhole.filter(Boolean).length <= lines.length
  const start = lines.join('').trimStart()
  const isArray = /^\[\s*[[{]/.test(start) && (lines.length === 1 || isBroken)
  if (!isArray && !(isBroken && /^\{\s*"/.test(start))) return text
  const splits = isArray && !keepsArrays
  const note = `Each ${splits ? 'item of the JSON array' : 'JSON document'} counts as a line.`
  return { name: text.name, notes: [...text.notes, note], chunks: (pass) => asLines(text.chunks(pass), splits) }
}

/** Moves the line ends, and parses nothing, so that a damaged record costs what it would in JSON Lines. */
async function* asLines(chunks: AsyncIterable<Buffer>, splitsArrays: boolean): AsyncIterable<Buffer> {
  const outside = splitsArrays ? 1 : 0
  let [depth, last, inString, isEscaped] = [0, LF, false, false]
  for await (const chunk of chunks) {
    const lines = Buffer.allocUnsafe(2 * chunk.length)
    let length = 0
    for (let at = 0; at < chunk.length; at++) {
      let byte = chunk[at]
      if (byte === LF || byte === CR) {
        inString = isEscaped = false
        continue
      }
      if (isEscaped) isEscaped = false
      else if (byte === QUOTE) inString = !inString
      else if (inString) isEscaped = byte === BACKSLASH
      else if (byte === OPEN_ARRAY || byte === OPEN_OBJECT) {
        if (depth++ < outside) continue
      } else if (byte === CLOSE_ARRAY || byte === CLOSE_OBJECT) {
        if (--depth < outside) continue
        if (depth === outside) [lines[length++], byte] = [byte, LF]
      } else if (depth <= outside && byte <= SPACE) continue
      else if (depth <= outside && byte === COMMA) {
        // Only an item that is no object or array has not ended its line yet.
        if (last === LF) continue
        byte = LF
      }
      lines[length++] = last = byte
    }
    release(chunk)
    if (length > 0) yield lines.subarray(0, length)
  }
}

export async function isJsonLines(text: Source): Promise<boolean> {
  const lines: string[] = []
  await lookAhead(lineRecords(text, 'look'), (line) => lines.push(String(line)) < LINES_TO_TELL)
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
    await lookAhead(lineRecords(text, 'look'), (line, _, count) => {
      survey.add(row.timeCellsOf(recordIn(line) ?? {}))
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
    const found = numericNames(listFields([record])).find((name) => !listed.has(name))
    if (!found) return
    isWatching = false
    const remedy = 'is not read. To read it, put a line that has it first and name it in --columns.'
    options.warn?.(`${text.name}, line ${line}: the field ${excerpt(found)} is rare or starts late, and ${remedy}`)
  }

  return {
    ...row.plan,
    unit: 'line',
    times: survey?.reader(text.name) ?? null,
    notes: [...text.notes, 'The file is JSON Lines.'],
    read: (rows) => rows.fillFrom(linesIn(text, 'read'), readLine),
  }
}

async function fieldsOf(text: Source, options: TableOptions): Promise<SourceColumn[]> {
  const sample = await sampleRecords(text, options)
  // A field that most records lack is sparse, unless it only started late.
  const list = (records: readonly Fields[]): SourceColumn[] => {
    const latest = new Set(numericNames(listFields(records.slice(-LATEST_RECORDS), options)))
    const startsLate = ({ name, kind }: SourceColumn): boolean => kind === 'sparse' && latest.has(name)
    return listFields(records, options).map((field) => (startsLate(field) ? { ...field, kind: 'number' } : field))
  }
  const all = list(sample)
  const array = sample.length === 1 && all.map(({ name }) => /^(.+?)\.1\./.exec(name)?.[1]).find(Boolean)
  const remedy = `Read the items of its array with --each ${forTerminal(array || '')}.`
  refuse(array, `${text.name} holds one record, which would be one row. ${remedy}`)
  const filter = options.where?.length ? new RecordRow(all, options) : null
  return filter ? withKindsOf(list(sample.filter((record) => filter.matches(record))), all) : all
}

async function sampleRecords(text: Source, options: TableOptions): Promise<Fields[]> {
  const sample: Fields[] = []
  const shapes = new Set<string>()
  const seeksShapes = options.isFleet === true && !options.pivot?.length
  let next = 0
  let looksFurther: boolean | undefined
  await lookAhead(lineRecords(text, 'look'), (line, offset, count) => {
    const isDue = count >= next
    const record = isDue || (seeksShapes && shapes.size < MOST_SHAPES) ? recordIn(line) : null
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

function recordIn(line: Buffer): Fields | null {
  const datum = parseJsonDatum(line.toString(), true)
  return datum && asFields(datum)
}
