import { Type } from 'avsc'
import fc from 'fast-check'
import { allocateDoubles } from '../../../src/kernels/buffer-pool'
import { compileSchema, decodeFrom, encodeAfter } from '../../../src/serde/binary/block-codec'
import { bytesOf } from '../../../src/serde/binary/doubles'

const schema = {
  type: 'record',
  name: 'Sample',
  fields: [
    { name: 'text', type: 'string' },
    { name: 'blocks', type: { type: 'array', items: { type: 'bytes', logicalType: 'doubles' } } },
    { name: 'key', type: ['null', 'bytes'] },
  ],
}

test('records of every size have the bytes that plain avsc gives them, and read back', () => {
  const [ours, plain] = [compileSchema(schema), Type.forSchema(schema)]
  const length = fc.constantFrom(0, 3, 256, 257, 5000, 8191, 8192, 70_001)
  const lengths = fc.tuple(length, fc.array(length, { maxLength: 3 }), fc.option(length))
  const header = Buffer.from('head')
  const matches = ([textLength, blockLengths, keyLength]) => {
    const blocks = blockLengths.map((count) => allocateDoubles(count))
    for (const block of blocks) for (let i = 0; i < block.length; i++) block[i] = i / 7
    const record = { text: 'é'.repeat(textLength), blocks, key: keyLength === null ? null : Buffer.alloc(keyLength, 9) }
    const expected = plain.toBuffer({ ...record, blocks: blocks.map(bytesOf) })
    const encoded = encodeAfter(header, 3, ours, record)
    const read = decodeFrom(encoded, header.length + 1, ours)
    expect(encoded.equals(Buffer.concat([header, Type.forSchema('int').toBuffer(3), expected]))).toBe(true)
    expect(plain.toBuffer({ ...read, blocks: read.blocks.map(bytesOf) }).equals(expected)).toBe(true)
  }
  fc.assert(fc.property(lengths, matches), { seed: 1, numRuns: 150 })
})

describe('lists of plain values', () => {
  const fields = ['double', 'float', 'string'].map((items) => ({ name: `${items}s`, type: { type: 'array', items } }))
  const lists = { type: 'record', name: 'Lists', fields }
  const [ours, plain] = [compileSchema(lists), Type.forSchema(lists)]

  test("are as plain avsc has them, whatever came before, and are the reader's own", () => {
    const strings = fc.array(fc.constantFrom('a', 'é'), { maxLength: 5 })
    const record = fc.record({ doubles: fc.array(fc.double()), floats: fc.array(fc.float()), strings })
    function matches(value) {
      const expected = plain.toBuffer(value)
      for (let turn = 0; turn < 3; turn++) {
        expect(encodeAfter(Buffer.alloc(0), 3, ours, value).subarray(1)).toEqual(expected)
        const read = decodeFrom(expected, 0, ours)
        expect({ ...read }).toEqual({ ...value })
        read.strings.fill('spoilt')
      }
      for (let end = 0; end < expected.length; end++)
        expect(() => decodeFrom(expected.subarray(0, end), 0, ours)).toThrow('truncated')
    }
    fc.assert(fc.property(record, matches), { seed: 1, numRuns: 100 })
  })

  test('may come in blocks, which may give their size', () => {
    const doubles = [Buffer.of(2), bytesOf(Float64Array.of(0.5)), Buffer.of(3, 32), bytesOf(Float64Array.of(1, 2))]
    expect(decodeFrom(Buffer.concat([...doubles, Buffer.of(0, 0, 0)]), 0, ours).doubles).toEqual([0.5, 1, 2])
  })
})
