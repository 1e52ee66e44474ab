// Drives every path of an addon, for scripts/check-native.js.  Usage: node --expose-gc exercise-addon.js ADDON
const assert = require('node:assert/strict')

const { variants, operations, run: runByNumber, crc32c, fillTemplate, scanJson } = require(process.argv[2])

function fill(variant, operation, outputs, ...inputs) {
  const takesTwo = /multiply/i.test(operation)
  const matrices = (takesTwo ? [inputs[0], inputs[1]] : [inputs[0]]).flatMap((a) => [a?.rows, a?.columns, a?.data])
  return runByNumber(variants.indexOf(variant), operations.indexOf(operation), ...matrices, ...outputs)
}

// Shapes on each side of every edge: vectors, panels, strips, slabs, chains, and chains of chains.
const SHAPES = [
  ...[0, 1, 2, 3, 5, 8, 9, 49, 439, 440, 441, 881].flatMap((m) => [0, 1, 2, 3, 4, 5, 6, 7, 17].map((n) => [m, n])),
  [14_079, 3],
  [14_080, 4],
  [21_121, 5],
  [30, 41],
  [35, 33],
  [33, 70],
]
const WIDER_THAN_A_SLAB = [
  [442, 445],
  [450, 442],
]

function matrix(rows, columns, scale = 1) {
  const data = new Float64Array(rows * columns).map((_, i) => scale * Math.sin(i * i + 1))
  return { rows, columns, data }
}

function outputSizes(operation, { rows: m, columns: n }, b) {
  const k = Math.min(m, n)
  const p = b?.columns
  const sizes = { qr: [m * k, k * n], rFactor: [k * n], multiply: [m * p], transposeMultiply: [n * p] }
  return { ...sizes, columnStats: [n, n, n], svd: [k, m * k, n * k], rightSvd: [k, n * k], singularValues: [k] }[
    operation
  ]
}

/** The outputs begin as NaN, so that any entry left unwritten shows. */
async function run(variant, operation, a, b) {
  const outputs = outputSizes(operation, a, b).map((size) => new Float64Array(size).fill(NaN))
  await fill(variant, operation, outputs, a, b)
  return outputs
}

async function expectFinite(variant, operation, a, b) {
  for (const output of await run(variant, operation, a, b)) {
    assert(output.every(Number.isFinite), `${variant} ${operation} of ${a.rows}×${a.columns}`)
  }
}

async function exerciseShape(variant, m, n) {
  const a = matrix(m, n)
  await Promise.all([
    ...['qr', 'rFactor', 'svd', 'rightSvd', 'singularValues'].map((operation) => expectFinite(variant, operation, a)),
    ...[0, 1e300].map((scale) => expectFinite(variant, 'qr', matrix(m, n, scale))),
    ...[0, 1, n, 24].map((p) => expectFinite(variant, 'multiply', a, matrix(n, p))),
    ...[a, matrix(m, 0), matrix(m, 6)].map((b) => expectFinite(variant, 'transposeMultiply', a, b)),
    m > 0 && expectFinite(variant, 'columnStats', a),
    // Outside the contract: any answer will do, but it must come, and safely.
    ...[NaN, Infinity].flatMap((x) => ['qr', 'svd'].map((operation) => run(variant, operation, matrix(m, n, x)))),
  ])
}

function exerciseRefusals(variant) {
  const good = matrix(3, 3)
  const room = [new Float64Array(9), new Float64Array(9)]
  const detached = matrix(3, 3)
  structuredClone(detached.data, { transfer: [detached.data.buffer] })
  const wrongData = [new Float32Array(9), new BigInt64Array(9), new Float64Array(8), [...good.data], undefined]
  const wrongRows = [2, 4, -3, 3.5, NaN, Infinity, 2 ** 32 + 3, '3', undefined]
  const changes = [...wrongData.map((data) => ({ data })), ...wrongRows.map((rows) => ({ rows }))]
  for (const bad of [undefined, null, 7, detached, ...changes.map((change) => ({ ...good, ...change }))]) {
    assert.throws(() => fill(variant, 'qr', room, bad), TypeError)
    assert.throws(() => fill(variant, 'multiply', room, good, bad), TypeError)
  }
  assert.throws(() => runByNumber(), /variant/)
  assert.throws(() => runByNumber(variants.length, 0), /variant/)
  assert.throws(() => runByNumber(0, operations.length), /operation/)
  assert.throws(() => fill(variant.repeat(20), 'qr', room, good), /variant/)
  assert.throws(() => fill(variant, 'lu', room, good), /operation/)
  assert.throws(() => fill(variant, 'multiply', room, good, matrix(2, 3)), /shapes/)
  assert.throws(() => fill(variant, 'transposeMultiply', room, good, matrix(2, 3)), /shapes/)
  assert.throws(() => fill(variant, 'columnStats', room, matrix(0, 3)), /shapes/)
  assert.throws(() => fill(variant, 'multiply', room, matrix(2 ** 31, 0), matrix(0, 2 ** 31)), /output/)
  for (const outputs of [[7], [], [room[0]], ...[...wrongData, detached.data].map((data) => [room[0], data])]) {
    assert.throws(() => fill(variant, 'qr', outputs, good), /output/)
  }
}

async function exerciseWindows(variant) {
  const heads = (...numbers) => ({ rows: 1, columns: 8, data: Float64Array.from(numbers) })
  for (const [m, n] of SHAPES.filter(([rows, columns]) => rows >= 2 && rows < 1000 && columns >= 1)) {
    const k = Math.min(m, n)
    const size = 1 + n * n + m * n + 4 * n + Math.min(m, n + 1) * (n + 1) + 4 + 2 * k * n + k + m * k
    for (const flags of [0, 1]) {
      const numbers = matrix(size, 1).data.fill(n, 0, 1)
      await fill(variant, 'windows', [numbers], heads(m, n, 0, flags, flags, flags, 1, 0))
      assert.throws(() => fill(variant, 'windows', [numbers], heads(m, n, size, 0, 0, 0, 1, 0)), /shapes/)
      assert.throws(() => fill(variant, 'windows', [numbers.subarray(1)], heads(m, n, 0, 0, 0, 0, 1, 0)), /output/)
    }
  }
}

function exerciseChecksum() {
  assert.equal(crc32c(Buffer.from('123456789'), 0), 0xe3069283)
  for (const length of [0, 7, 8, 24_575, 24_576, 49_159]) {
    const bytes = new Uint8Array(length).fill(7)
    const half = length >> 1
    assert.equal(crc32c(bytes, 0), crc32c(bytes.subarray(half), crc32c(bytes.subarray(0, half), 0)))
  }
  for (const args of [[], [new Float64Array(2), 0], [[1], 0], [new Uint8Array(1)]])
    assert.throws(() => crc32c(...args), TypeError)
}

function exerciseTemplate() {
  const slot = Uint8Array.of(1)
  for (let power = -324; power <= 308; power++) {
    for (const value of [1, -1.2345678901234567].map((digits) => Number(`${digits}e${power}`))) {
      const out = new Uint8Array(64)
      const length = fillTemplate(slot, Float64Array.of(value), out)
      assert.equal(Number(Buffer.from(out.subarray(0, length))), value)
    }
  }
  const [one, room] = [Float64Array.of(1), new Uint8Array(100)]
  const misuses = [[], [slot, [1], room], ['\x01', one, room], [Uint8Array.of(1, 1), one, room], [slot, one, slot]]
  for (const args of misuses) assert.throws(() => fillTemplate(...args), TypeError)
}

async function exerciseJson() {
  const text = '{"a": -1.5e3, "b":"x", "c":true,"d":null, "e":0.12345678901234567}'
  const room = (tokens) => [new Int32Array(2 * tokens), new Float64Array(tokens), new Int32Array(1 << 15)]
  for (let end = 0; end <= text.length; end++) {
    const bytes = Uint8Array.from(Buffer.from(text + text.slice(0, end)))
    const spans = Int32Array.of(0, text.length, text.length, bytes.length, -1, 5, 0, bytes.length + 1, 0, text.length)
    scanJson(bytes, spans, ...room(12))
    assert.deepEqual([spans[0], spans[2] > 0, spans[4] > 0, spans[6] > 0], [5, end === text.length, false, false])
  }
  const many = Int32Array.from({ length: 4000 }, (_, at) => (at % 2) * text.length)
  await scanJson(Buffer.from(text), many, ...room(5 * 1999))
  assert.deepEqual([...many.subarray(0, 4), ...many.subarray(-4)], [5, -1, 5, 0, 5, 0, -5, -1])
  for (const args of [[], [new Uint8Array(1), new Int32Array(2), ...room(1).slice(0, 2), new Int32Array(2)]])
    assert.throws(() => scanJson(...args), TypeError)
}

async function main() {
  await exerciseJson()
  exerciseTemplate()
  if (crc32c) exerciseChecksum()
  for (const variant of variants) {
    exerciseRefusals(variant)
    await exerciseWindows(variant)
    for (const [m, n] of SHAPES) await exerciseShape(variant, m, n)
    // Nothing but the addon holds these inputs while the collector runs.
    const running = WIDER_THAN_A_SLAB.map(([m, n]) => run(variant, 'qr', matrix(m, n)))
    globalThis.gc()
    for (const output of (await Promise.all(running)).flat()) assert(output.every(Number.isFinite))
  }
  console.log(`Clean under the sanitizers: ${variants.join(', ')}`)
}

void main()
