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
