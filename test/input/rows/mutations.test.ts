import { Type } from 'avsc'
import fc from 'fast-check'
import {
  confluentHeader,
  createRowDecoder,
  discoverColumns,
  encodeFileRows,
  encodePackedRows,
  encodeRow,
} from '../../../src/input/rows'
import { schemaWithData } from './random-avro'
import { avro, layout, record, recordOf, rowsOf, SEED, timesOf } from './support'

const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 1, 2, 0x7f, 0x80, 0xfe, 0xff))
const splices = fc.array(fc.tuple(fc.nat(999), fc.nat(3), fc.array(byte, { maxLength: 3 })), {
  minLength: 1,
  maxLength: 3,
})
const overwrites = fc.array(fc.tuple(fc.nat(999), fc.constant(1), fc.tuple(byte)), { minLength: 1, maxLength: 3 })
const mutations = fc.oneof(splices, overwrites)

function mutate(original: Buffer, edits): Buffer {
  const bytes = [...original]
  for (const [at, removed, added] of edits) bytes.splice(at % (bytes.length || 1), removed, ...added)
  return Buffer.from(bytes)
}

/** Every row is skipped, at fault, or finite with a time; and the answer is the same after other records. */
async function checkContract(decoder, width, original, mutated) {
  await decoder.prepare([record(original), record(mutated)])
  const answer = () => {
    const rows = decoder.decode(record(mutated))
    return rows.skipped ? [] : rowsOf(rows).map((row, index) => [row, timesOf(rows)[index]])
  }
  const first = answer()
  const isSound = ([row, time]) =>
    typeof row === 'string' || (row.length === width && [...row, time].every(Number.isFinite))
  decoder.decode(record(original))
  return first.every(isSound) && JSON.stringify(answer()) === JSON.stringify(first)
}

const columns = ['a', 'b']
const data = Float64Array.of(1, 2, 3, 4)
const times = Float64Array.of(5, 6)
const faults = [{ index: 1, column: 0, reason: 'not-a-number' as const, detail: 'x' }]
const schema = recordOf({
  t: ['string', { type: 'long', logicalType: 'local-timestamp-nanos' }],
  a: { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 },
  tags: { type: 'map', values: { type: 'array', items: ['null', 'float'] } },
  b: ['null', 'double'],
})
const datum = avro(schema, { t: 1e15, a: Buffer.from([1, 2]), tags: { x: [1, null] }, b: 2 })
const registry = {
  schemaById: async (id) => (id === 1 ? { type: 'AVRO', text: JSON.stringify(schema), references: [] } : null),
}
const timed = { time: 't', timezone: 'Europe/Rome' }

describe.each([
  ['Row', layout('own', columns), encodeRow({ columns, timeMs: 5, values: [1, 2] })],
  [
    'PackedRows',
    layout('own', ['c2'], { width: 2 }),
    encodePackedRows({ columns: null, matrix: { rows: 2, columns: 2, data }, times }),
  ],
  [
    'FileRows',
    layout('own', columns),
    encodeFileRows(columns, { rows: 2, values: data, times, rowNumbers: times, faults }),
  ],
  ['Avro', layout('avro', [...columns, 'tags.x.0'], { ...timed, schema: JSON.stringify(schema) }), datum],
  ['registry', layout('registry', columns, timed), Buffer.concat([confluentHeader(1), datum])],
  ['JSON', layout('json', ['a', 'b.0'], timed), Buffer.from('{"t":"2024-01-01 00:00:00","a":"1.5","b":[2e3,NaN]}')],
])('a mutated %s record', (_, rowLayout, original) => {
  test('gives rows or faults', async () => {
    const decoder = createRowDecoder(rowLayout, registry)
    const property = fc.asyncProperty(mutations, (edits) => {
      const mutated = mutate(original, edits)
      return checkContract(decoder, rowLayout.columns.length, original, mutated).catch((error) => {
        // Only a change to the version itself may stop the job.
        if (rowLayout.format !== 'own' || mutated[10] === original[10] || !/format version/.test(error.message))
          throw error
      })
    })
    await fc.assert(property, { seed: SEED, numRuns: 500 })
  })

  test('gives columns or a usage error', async () => {
    const property = fc.asyncProperty(mutations, async (edits) => {
      const options = { schema: rowLayout.schema, time: null, where: null }
      try {
        const found = await discoverColumns([record(mutate(original, edits))], options, registry)
        return found === null || found.sourceColumns.every(({ name }) => name !== '')
      } catch (error) {
        return error.name === 'UsageError' || /format version/.test(error.message)
      }
    })
    await fc.assert(property, { seed: SEED, numRuns: 100 })
  })
})

test('mutated data of random schemas gives rows or faults', async () => {
  const property = fc.asyncProperty(
    schemaWithData,
    fc.array(mutations, { minLength: 8 }),
    async ({ schema, datums }, rounds) => {
      const original = Type.forSchema(schema, { wrapUnions: true }).toBuffer(datums[0].value)
      const paths = [...datums[0].numbers.keys()]
      const decoder = createRowDecoder(layout('avro', paths, { schema: JSON.stringify(schema) }), null)
      for (const edits of rounds)
        expect(await checkContract(decoder, paths.length, original, mutate(original, edits))).toBe(true)
    },
  )
  await fc.assert(property, { seed: SEED, numRuns: 60 })
})

test('a schema with any part replaced gives columns or a usage error', async () => {
  const replacement = fc.oneof(
    fc.jsonValue({ maxDepth: 1 }),
    fc.constantFrom('record', 'fixed', 'enum', 'map', 'Reading', undefined),
  )
  const property = fc.asyncProperty(fc.nat(35), replacement, (target, value) => {
    let part = 0
    const text = JSON.stringify(schema, (_, original) => (part++ === target ? value : original)) ?? ''
    return discoverColumns([record(datum)], { schema: text, time: null, where: null }, null).then(
      (found) => found === null || found.sourceColumns.length > 0,
      (error) => error.name === 'UsageError',
    )
  })
  await fc.assert(property, { seed: SEED, numRuns: 400 })
})
