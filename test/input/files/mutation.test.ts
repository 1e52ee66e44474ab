import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { avroFile, READING, READINGS } from './avro-support'
import { lines, npy, read } from './support'

const CSV = 'Log 1\nt;"a";note;b;\ns;m;;V;\n' + lines(6, (i) => `1${i}/03/2024 10:00;1.23${i},5;"x\ny";-${i}e3;\r`)
const MATRIX = [
  [1, 2],
  [3, 4],
]

const SEEDS = {
  delimited: CSV,
  spaced: '# t a\n' + lines(4, (i) => ` 2024-01-0${i + 1} 10:00:00  ${i}.5`),
  'UTF-16': Buffer.from('\ufeff' + CSV, 'utf16le'),
  gzip: gzipSync(CSV),
  'JSON Lines': lines(4, (i) => JSON.stringify({ t: i, m: { v: [i, 0.5] }, s: 'x' })),
  npy: npy(MATRIX),
  'gzipped column-major npy': npy(MATRIX, { type: '>f4', columnMajor: true }),
  ...Object.fromEntries(
    ['null', 'deflate', 'snappy', 'zstandard'].map((c) => [`Avro ${c}`, avroFile(READING, READINGS, c)]),
  ),
}

const byte = fc.oneof(fc.nat(255), fc.constantFrom(...Buffer.from('"\n\r,;. \t#-09e[{\0\x7f')))
const edit = fc.record({
  at: fc.noBias(fc.nat(9999)),
  remove: fc.constantFrom(0, 1, 1, 1, 9, 9999),
  insert: fc.array(byte, { maxLength: 2 }),
})

test.each(Object.entries(SEEDS))('mutated %s gives whole rows or a usage error', async (name, seed) => {
  const outcomes = new Set()
  const property = fc.asyncProperty(
    fc.array(edit, { minLength: 1, maxLength: 3 }),
    fc.boolean(),
    async (edits, timed) => {
      const bytes = [...Buffer.from(seed)]
      for (const { at, remove, insert } of edits) bytes.splice(at % (bytes.length + 1), remove, ...insert)
      const content = name.startsWith('gzipped') ? gzipSync(Buffer.from(bytes)) : Buffer.from(bytes)
      const result = await read(content, timed ? { time: ['1'] } : {}, 3).catch((error) => {
        if (error.name !== 'UsageError') throw error
        expect(error.message).not.toMatch(/\p{Cc}/u)
      })
      outcomes.add(result ? 'read' : 'refused')
      if (result) expect(result.numbers).toEqual(result.rows.map((_, i) => i + 1))
    },
  )
  await fc.assert(property, { seed: 11, numRuns: 50 })
  expect(outcomes).toContain('refused')
})
