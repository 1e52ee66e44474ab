// InfluxDB's line protocol: measurement[,tag=value…] field=value[,field=value…] [time]
import { excerpt } from '../../../support/text'
import { numberInText } from '../../fields/cells'
import type { Fields } from '../../fields/datum'

// Each repeat is bounded or can match in only one way, so no text makes these slow.
const NAME = String.raw`((?:\\[,= ]|\\(?![,= ])|[^\\, \n]){1,1024})`
const KEY = String.raw`((?:\\[,= ]|\\(?![,= ])|[^\\,= \n]){1,1024})`
const MEASUREMENT = new RegExp(NAME, 'y')
const TAG = new RegExp(`,${KEY}=${NAME}`, 'y')
const FIELD = new RegExp(String.raw`(?:,| +)${KEY}=("[^"\\]*(?:\\[^][^"\\]*){0,65536}"|[^", \r\n]{1,400})`, 'y')
const ENDING = /(?: +(-?\d{1,19}))?[ \t\r]*(?:\n|$)/y
const LINE = /\S.*/g

/** Each line in the shape of Telegraf's JSON, or else as a string that says what is wrong with it. */
export function parseLines(text: string): (Fields | string)[] {
  let at = 0
  const take = (pattern: RegExp): RegExpExecArray | null => {
    pattern.lastIndex = at
    const match = pattern.exec(text)
    if (match) at = pattern.lastIndex
    return match
  }
  const readMetric = (): Fields | null => {
    const [name, tags, fields] = [take(MEASUREMENT), [] as unknown[][], [] as unknown[][]]
    for (let tag; (tag = take(TAG));) tags.push([unescaped(tag[1]), unescaped(tag[2])])
    // Spaces come before the first field, and commas before the others.
    for (let field; text[at] === (fields.length > 0 ? ',' : ' ') && (field = take(FIELD));)
      fields.push([unescaped(field[1]), valueOf(field[2])])
    const ending = take(ENDING)
    if (!name || !ending || fields.length === 0 || fields.some(([, value]) => Number.isNaN(value))) return null
    const timestamp = ending[1] ? Number(ending[1]) : undefined
    return { name: unescaped(name[1]), tags: Object.fromEntries(tags), fields: Object.fromEntries(fields), timestamp }
  }
  const lines: (Fields | string)[] = []
  for (let line; (line = take(LINE));) {
    if (line[0].startsWith('#')) continue
    at = line.index
    const metric = readMetric()
    if (!metric) at = line.index + line[0].length
    lines.push(metric ?? `${excerpt(line[0])} is not line protocol`)
  }
  return lines
}

function unescaped(name: string): string {
  return name.includes('\\') ? name.replace(/\\([,= ])/g, '$1') : name
}

/** A string's content is of no use to a matrix, so it comes as ''. */
function valueOf(text: string): number | boolean | string {
  if (text.startsWith('"')) return ''
  if (/^(t|true|f|false)$/i.test(text)) return /^t/i.test(text)
  return numberInText(/^(-?\d+i|\d+u)$/.test(text) ? text.slice(0, -1) : text)
}
