import { MissingMarkers, numberInText } from '../../fields/cells'
import { asFields, type Datum, type Fields } from '../../fields/datum'
import { type FieldOutcome, type FieldSelection, RowBuilder, type WantedField } from '../../fields/field-reader'
import { FieldTree } from '../../fields/field-tree'
import { isFaultWord, truthIn } from '../../fields/kinds'
import { MAX_JSON_BYTES, MAX_LISTED_ITEMS, MAX_NESTING } from '../../fields/limits'
import type { SourceColumn } from '../../fields/table'
import { conditionsOf } from '../../fields/where'

export type JsonRecord = Fields

export const NOT_JSON = `it is not a JSON object or array of at most ${MAX_JSON_BYTES >> 20} MiB, nested at most ${MAX_NESTING} deep`

/**
 * A JSON object, or an array as the field `value` of one. Null for any other text, and beyond the limits.
 * Pass the selection's `where`, if the record is to be read with one.
 */
export function parseJsonRecord(text: string, where: FieldSelection['where'] = null): JsonRecord | null {
  const datum = parseJsonDatum(text, comparesLongIntegers(where))
  return datum && asFields(datum)
}

export function comparesLongIntegers(where: FieldSelection['where'] | undefined): boolean {
  return conditionsOf(where).some(({ value }) => /^-?\d{16,}$/.test(value))
}

/** A JSON object or array, or else null. With `exactIntegers`, those that a double cannot hold come as their digits. */
export function parseJsonDatum(text: string, exactIntegers: boolean): Datum | null {
  if (text.length > MAX_JSON_BYTES || !/^\s*[[{]/.test(text)) return null
  if (hasManyBrackets(text) && nestsTooDeep(text)) return null
  const plain = exactIntegers && /[:,[\s]-?\d{16}/.test(text) ? withExactTokens(text) : text
  const parsed = parseOrNull(plain) ?? (/nan|inf/i.test(text) ? parseOrNull(withExactTokens(text)) : null)
  return parsed as Datum | null
}

function parseOrNull(text: string): unknown {
  try {
    return JSON.parse(text.trimStart())
  } catch {
    return null
  }
}

/**
 * Quotes the integers that a double cannot hold, so that `where` can tell 64-bit ids apart. It also replaces the bare
 * NaN and infinity that Python and printf write, which should cost that cell and not the record.
 */
function withExactTokens(text: string): string {
  let inString = false
  return text.replace(/\\.|"|[-+]?\b(?:nan|inf(?:inity)?)\b|(?<=[:,[\s])-?[1-9]\d{15,19}(?![\d.e])/gi, (token) => {
    if (token === '"') inString = !inString
    if (inString || token === '"' || token.startsWith('\\')) return token
    return /nan/i.test(token) ? 'null' : /inf/i.test(token) ? token.replace(/\+?inf.*/i, '1e999') : `"${token}"`
  })
}

/** Far cheaper than finding the depth, and false for most records. */
function hasManyBrackets(text: string): boolean {
  let count = 0
  for (const bracket of ['[', '{']) {
    for (let at = -1; (at = text.indexOf(bracket, at + 1)) >= 0;) if (++count > MAX_NESTING) return true
  }
  return false
}

function nestsTooDeep(text: string): boolean {
  let inString = false
  for (let at = 0, depth = 0; at < text.length; at++) {
    const character = text[at]
    if (character === '\\') at++
    else if (character === '"') inString = !inString
    else if (inString) continue
    else if (character === ']' || character === '}') depth--
    else if ((character === '[' || character === '{') && ++depth > MAX_NESTING) return true
  }
  return false
}

/**
 * The fields of the sample by dotted path. A field is of the kind that most of its values are. With `isSparse`, rows may
 * lack any of their cells, so that a field which is rare or broken counts as a number.
 */
export function listJsonFields(
  sample: readonly JsonRecord[],
  missing: readonly string[] = [],
  { isSparse = false } = {},
): SourceColumn[] {
  const markers = new MissingMarkers({ missing }, null)
  const walk = (value: unknown, tree: FieldTree | null, depth: number): void => {
    if (tree === null || value === undefined || depth > MAX_NESTING) return
    if (value instanceof Date) {
      tree.see('time')
    } else if (Array.isArray(value)) {
      value.slice(0, MAX_LISTED_ITEMS).forEach((item, index) => walk(item, tree.item(String(index)), depth + 1))
    } else if (typeof value === 'object' && value !== null) {
      for (const [key, item] of Object.entries(value)) walk(item, tree.item(key), depth + 1)
    } else {
      tree.see(kindOfValue(value, tree.path, markers), typeof value === 'string' ? numberInText(value) : Number(value))
    }
  }
  const root = new FieldTree()
  for (const record of sample) walk(record, root, 0)
  return root.list(isSparse ? 0 : sample.length)
}

function kindOfValue(value: unknown, path: string, markers: MissingMarkers): SourceColumn['kind'] {
  if (typeof value !== 'string') return value === null ? 'empty' : typeof value === 'number' ? 'number' : 'boolean'
  if (!Number.isNaN(numberInText(value))) return 'number'
  if (markers.hasText(value)) return 'empty'
  if (!Number.isNaN(truthIn(value))) return 'boolean'
  if (isFaultWord(value, path)) return 'broken'
  return /^\d{4}-\d\d-\d\d([T ]\d\d:|$)/.test(value) ? 'time' : 'text'
}

export class JsonFieldReader {
  readonly row: RowBuilder

  constructor(selection: FieldSelection) {
    this.row = new RowBuilder(selection)
  }

  get outcome(): FieldOutcome {
    return this.row
  }

  /** Puts one value for each column of the selection into `values`, from `offset` on. */
  read(record: JsonRecord, values: Float64Array, offset: number): void {
    this.row.begin(values, offset)
    this.readObject(record, this.row.root)
    this.row.end()
  }

  private readObject(object: JsonRecord, parent: WantedField): void {
    for (const key in object) {
      const field = parent.find(key)
      if (field) this.readValue(object[key], field)
    }
  }

  readValue(value: unknown, field: WantedField): void {
    const { row } = this
    if (typeof value === 'number') {
      row.number(field, value)
    } else if (typeof value === 'string' || typeof value === 'boolean') {
      row.text(field, String(value))
    } else if (value === null) {
      row.null(field)
    } else if (value instanceof Date) {
      row.instant(field, value.getTime())
    } else if (Array.isArray(value)) {
      row.other(field, 'an array')
      for (const [key, item] of field.children) {
        if (Number(key) in value) this.readValue(value[Number(key)], item)
      }
    } else {
      row.other(field, 'an object')
      this.readObject(value as JsonRecord, field)
    }
  }
}
