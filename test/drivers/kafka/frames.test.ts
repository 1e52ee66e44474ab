import fc from 'fast-check'
import { readFrames } from '../../../src/drivers/kafka/protocol/frames'

test('frames come out whole however the stream is cut', () => {
  const sizes = fc.array(fc.constantFrom(4, 5, 100, 16_378, 16_380, 16_384, 40_000))
  const cuts = fc.array(fc.constantFrom(1, 2, 3, 7, 999, 100_000)).map((some) => [...some, 5000])
  const property = fc.property(sizes, cuts, (lengths, reads) => {
    const sent = lengths.map((length, index) => Buffer.alloc(length, `frame ${index}`))
    const prefix = ({ length }) => Buffer.from(length.toString(16).padStart(8, '0'), 'hex')
    const stream = Buffer.concat(sent.flatMap((frame) => [prefix(frame), frame]))
    const received = []
    const reader = readFrames((frame) => received.push(frame), jest.fn())
    let space = reader.next().value
    for (let at = 0, read = 0; at < stream.length; read++) {
      const bytes = stream.copy(space, 0, at, at + reads[read % reads.length])
      space = reader.next(bytes).value
      at += bytes
    }
    return received.length === sent.length && received.every((frame, index) => frame.equals(sent[index]))
  })
  fc.assert(property, { seed: 20_261_220 })
})
