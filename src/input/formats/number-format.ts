// A record that is one bare number, as MQTT bridges write. It is read as the field `value`.
import { isUsualMissingText, numberInText } from '../fields/cells'
import type { InputFormat } from '../fields/input-format'
import { datumEncoding } from './datum-encoding'

const MAX_BYTES = 64
const NOT_A_NUMBER = 'it is not one bare number'

const encoding = datumEncoding('number', () => (value, position) => {
  if (value.length - position > MAX_BYTES) return NOT_A_NUMBER
  const text = value
    .toString('utf8', position)
    .trim()
    .replace(/^"(.*)"$/, '$1')
  const number = numberInText(text)
  if (!Number.isNaN(number)) return { value: number }
  if (/^(true|false|on|off)$/i.test(text)) return { value: /^(true|on)$/i.test(text) }
  return isUsualMissingText(text) ? { value: null } : NOT_A_NUMBER
})
const FRAME = { encoding, position: 0 }

export const numberFormat: InputFormat = {
  name: 'number',
  description: 'bare numbers',
  suits: ({ schema, proto, sampling }) => schema === null && !proto && !sampling?.source,
  open: () => ({ frame: () => FRAME }),
}
