// The records of a known producer that has a syntax of its own besides JSON. Its hosts may use either.
import type { InputFormat } from '../fields/input-format'
import { datumEncoding } from './datum-encoding'
import { jsonReader } from './json-format'
import { producerNamed } from './producers'

export const producerFormat: InputFormat = {
  name: 'producer',
  description: 'in the syntax of their --source',
  suits: ({ schema, proto, sampling }) =>
    schema === null && !proto && !!sampling?.source && producerNamed(sampling.source).parse !== undefined,
  open({ sampling }) {
    const { name, parse } = producerNamed(sampling?.source ?? '')
    const readJson = jsonReader(false)
    const encoding = datumEncoding(name, () => (value) => {
      const datum = /^\s*[[{]/.test(value.toString('latin1', 0, 16)) ? readJson(value, 0) : ''
      return typeof datum === 'string' && parse ? parse(value) : datum
    })
    const frame = { encoding, position: 0 }
    return { frame: () => frame }
  },
}
