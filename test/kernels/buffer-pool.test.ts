import { allocateBytes, allocateDoubles, concatenate, release, retain } from '../../src/kernels/buffer-pool'
import { bytesOf, doublesOf } from '../../src/serde/binary/doubles'

test('a buffer is reused after its last handle, and under the guard any later use shows', () => {
  const first = allocateDoubles(100_000).fill(7)
  const second = retain(first.subarray(5))
  release(first)
  expect(second[0]).toBe(7)
  release(second)
  const next = allocateDoubles(99_999)
  expect([first.length, second.length, next[0]]).toEqual([0, 0, 7])
})

describe('without the guard, as in production', () => {
  let pool
  beforeEach(() => jest.isolateModules(() => (pool = jest.requireActual('../../src/kernels/buffer-pool'))))

  test("a stale handle throws, and the buffer's next holder keeps it", () => {
    const stale = pool.allocateDoubles(100_000)
    pool.release(stale)
    const next = pool.allocateDoubles(100_000)
    expect(next.buffer).toBe(stale.buffer)
    for (const use of [pool.release, pool.retain, pool.share]) expect(() => use(stale)).toThrow(/after its release/)
    expect(pool.allocateDoubles(100_000).buffer).not.toBe(next.buffer)
  })

  test("a second release does not use up another holder's share", () => {
    const first = pool.allocateBytes(100_000)
    const second = pool.retain(first)
    pool.release(first)
    expect(() => pool.release(first)).toThrow(/after its release/)
    expect(pool.allocateBytes(100_000).buffer).not.toBe(second.buffer)
  })

  test('a view is no handle until it is exchanged for one', () => {
    const whole = pool.allocateBytes(100_000)
    expect(() => pool.release(whole.subarray(1))).toThrow(/in place of its handle/)
    expect(() => pool.release(whole.subarray(0, 8))).toThrow(/in place of its handle/)
    expect(() => pool.releaseEach([whole.subarray(0, 8)])).toThrow(/in place of its handle/)
    pool.release(pool.exchange(whole, whole.subarray(1)))
    expect(pool.countOpenHandles()).toBe(0)
  })

  test('very large buffers are reused too, but not without bound', () => {
    const allocate = () => Array.from({ length: 12 }, () => pool.allocateBytes(40 << 20))
    const first = allocate()
    first.forEach(pool.release)
    const reused = allocate().filter(({ buffer }) => first.some((earlier) => earlier.buffer === buffer))
    expect(reused.length).toBeGreaterThan(3)
    expect(reused.length).toBeLessThan(12)
  })
})

test('small buffers, and those from elsewhere, are left alone', () => {
  const views = [allocateBytes(100), allocateDoubles(100), new Float64Array(100_000)]
  views.forEach(release)
  expect(views.map(({ length }) => length)).toEqual([100, 100, 100_000])
})

describe('a record around a block', () => {
  const block = () => bytesOf(allocateDoubles(100_000).fill(0.1))
  function framed(body, headBytes = 13, tailBytes = 5) {
    const pieces = [Buffer.alloc(headBytes, 1), body, Buffer.alloc(tailBytes, 2)]
    const expected = Buffer.concat(pieces)
    const record = concatenate(pieces)
    expect([record.equals(expected), (record.byteOffset + headBytes) % 8]).toEqual([true, 0])
    return record
  }

  test('is written where the block lies, once, and outlasts it', () => {
    const numbers = allocateDoubles(100_000).fill(0.1)
    const body = bytesOf(numbers)
    const [first, second] = [framed(body), framed(body, 21)]
    expect([first.buffer === body.buffer, second.buffer === body.buffer]).toEqual([true, false])
    release(numbers)
    expect([first[0], first.readDoubleLE(13), first.at(-1)]).toEqual([1, 0.1, 2])
  })

  test.each([
    ['the first rows of a block', () => [block().subarray(0, 400_000)]],
    ['its last rows', () => [block().subarray(400_000)]],
    ['a long head', () => [block(), 4097]],
    ['a long tail', () => [block(), 13, 200_000]],
  ])('is a copy for %s', (_, make) => {
    const [body, ...lengths] = make()
    expect(framed(body, ...lengths).buffer === body.buffer).toBe(false)
  })

  test('lends its numbers to a reader, unless they are a small part of it or out of line', () => {
    const record = framed(block())
    const views = [record.subarray(13, 800_013), record.subarray(13, 80_013), record.subarray(14, 800_014)]
    expect(views.map((bytes) => doublesOf(bytes, true).buffer === record.buffer)).toEqual([true, false, false])
  })
})
