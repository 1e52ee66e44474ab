// Numbers as people write them.

export type DecimalMark = '.' | ','

const INFINITE = /^[+-]?(?:inf|infinity|∞)$/i
const IP_ADDRESS = /^[12]?\d?\d(?:\.[012]\d\d){3}$/
const LONGEST_NUMBER = 1100

function numberPattern(mark: string, group: string): RegExp {
  const grouped = `[1-9]\\d{0,2}(?:(?:${group}\\d\\d)*(?:${group}\\d{3})+|(?:[\\s'’_]\\d{3})+)`
  return new RegExp(`^([+-]?)(?=${mark}?\\d)(\\d*|${grouped})(?:${mark}(\\d*))?(?:[eEdD]([+-]?\\d+))?$`)
}

const NUMBER = { '.': numberPattern('\\.', ','), ',': numberPattern(',', '\\.') }

/** Puts wide digits, a typographic minus, and an accountant's (12.5) and 12.5- into plain form. */
function respelled(text: string): string {
  if (text.length > LONGEST_NUMBER) return ''
  if (!/[(−–０-９]|-$/.test(text)) return text
  return text
    .replace(/[＋-９]/g, (wide) => wide.normalize('NFKC'))
    .replace(/[−–]/g, '-')
    .replace(/^\((.*)\)$|^(.*)-$/, '-$1$2')
}

/** A number as people write it, thousands separators and all; NaN if it is not one with this decimal mark. */
export function readNumber(text: string, mark: DecimalMark): number {
  // Epoch times come this way, one for each row.
  if (/^\d{1,15}$/.test(text)) return Number(text)
  const match = NUMBER[mark].exec(respelled(text))
  if (!match) return NaN
  const [, sign, whole, fraction = '', exponent = '0'] = match
  return Number(`${sign}${whole.replace(/\D/g, '')}.${fraction}e${exponent}`)
}

/** What a cell shows of the decimal mark: `any` for 12, `unsure` for 1,234 or 1.234, and null if it is no number. */
export function markShownBy(cell: string): DecimalMark | 'any' | 'unsure' | null {
  const text = respelled(cell)

  const [point, comma] = [NUMBER['.'].test(text), NUMBER[','].test(text)]
  if (point && comma) return !/[.,]/.test(text) ? 'any' : /[ed]/i.test(text) ? markIn(text) : 'unsure'
  return point ? '.' : comma && !IP_ADDRESS.test(text) ? ',' : INFINITE.test(text) ? 'any' : null
}

export function markIn(text: string): DecimalMark {
  return text.includes(',') ? ',' : '.'
}
