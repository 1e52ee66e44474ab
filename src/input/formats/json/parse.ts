import type { BodyReader, Datum } from '../../fields/datum'
import { MAX_JSON_BYTES, MAX_NESTING } from '../../fields/limits'

export const NOT_JSON = `it is not a JSON object or array of at most ${MAX_JSON_BYTES >> 20} MiB, nested at most ${MAX_NESTING} deep`

export function jsonReader(exactIntegers: boolean): BodyReader {
  return (value, position) => {
    if (value.length - position > MAX_JSON_BYTES) return NOT_JSON
    return parseJsonDatum(value.toString('utf8', position), exactIntegers) ?? NOT_JSON
  }
}

/** A JSON object or array, or else null. With `exactIntegers`, those that a double cannot hold come as their digits. */
export function parseJsonDatum(text: string, exactIntegers = false): Datum | null {
  if (text.length > MAX_JSON_BYTES || !/^\s*[[{]/.test(text)) return null
  const plain = exactIntegers && /[:,[\s]-?\d{16}/.test(text) ? withExactTokens(text) : text
  const parsed = parseOrNull(plain) ?? (/nan|inf/i.test(text) ? parseOrNull(withExactTokens(text)) : null)
  return text.length > 2 * MAX_NESTING && nestsTooDeep(parsed) ? null : (parsed as Datum | null)
}

export function parseOrNull(text: string): unknown {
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

function nestsTooDeep(value: unknown, depth = 1): boolean {
  if (typeof value !== 'object' || value === null) return false
  return depth > MAX_NESTING || Object.values(value).some((item) => nestsTooDeep(item, depth + 1))
}
