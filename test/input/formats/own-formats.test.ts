import { Type } from 'avsc'
import fc from 'fast-check'
import {
  confluentHeader,
  createRowDecoder,
  encodeFileRows,
  encodePackedRows,
  encodeRow,
  FILE_ROWS,
  PACKED_ROWS,
  ROW,
} from '../../../src/input/rows'
import { decode, double, layout, long, record, rowsOf, SEED, timesOf, TIMESTAMP } from '../rows/support'

function packed(columns, rows, times: number[] | null = null) {
  const matrix = { rows: rows.length, columns: rows[0].length, data: Float64Array.from(rows.flat()) }
  return encodePackedRows({ columns, matrix, times: times && Float64Array.from(times) })
}

const ONE = '000000000000f03f'
const TWO = '0000000000000040'

describe('the stored bytes', () => {
  test('of Row', () => {
    expect(encodeRow({ columns: ['a', 'b'], timeMs: 1000, values: [1, 2] }).toString('hex')).toBe(
      ['c301', '73c2d709159b7797', '02', '02040261026200', '02d00f', `04${ONE}${TWO}00`].join(''),
    )
    expect(encodeRow({ columns: null, timeMs: null, values: [1] }, confluentHeader(258)).toString('hex')).toBe(
      ['0000000102', '02', '00', '00', `02${ONE}00`].join(''),
    )
  })

  test('of PackedRows', () => {
    expect(packed(['a'], [[1], [2]], [2, 1]).toString('hex')).toBe(
      ['c301', '941066a1a6c34d57', '02', '0202026100', '02', `20${ONE}${TWO}`, `0220${TWO}${ONE}`].join(''),
    )
  })

  test('of FileRows', () => {
    const faults = [{ index: 0, column: null, reason: 'no-time' as const, detail: 'x' }]
    const batch = { rows: 1, values: Float64Array.of(1), times: null, rowNumbers: 3, faults }
    expect(encodeFileRows(['a'], batch).toString('hex')).toBe(
      [
        'c301',
        '622efdac672f532d',
        '02',
        '0202026100',
        '02',
        `10${ONE}`,
        '00',
        '0006',
        '0200000e6e6f2d74696d65027800',
      ].join(''),
    )
  })
})

describe('Row and PackedRows', () => {
  test('give back their bits in any column order, at any alignment, and leave the record as it was', () => {
    const cases = fc.integer({ min: 1, max: 9 }).chain((width) =>
      fc.record({
        rows: fc.array(
          fc.array(fc.double({ noNaN: true, noDefaultInfinity: true }), { minLength: width, maxLength: width }),
          { minLength: 1 },
        ),
        chosen: fc.oneof(
          fc.constant([...Array(width).keys()]),
          fc.shuffledSubarray([...Array(width).keys()], { minLength: 1 }),
        ),
        shift: fc.nat(7),
      }),
    )
    const property = fc.property(cases, ({ rows, chosen, shift }) => {
      const decoder = createRowDecoder(
        layout(
          'own',
          chosen.map((index) => `c${index + 1}`),
          { width: rows[0].length },
        ),
        null,
      )
      const expected = rows.map((row) => chosen.map((index) => row[index]))
      const original = packed(null, rows)
      const bytes = Buffer.concat([Buffer.alloc(shift), original]).subarray(shift)
      expect(rowsOf(decoder.decode(record(bytes)))).toEqual(expected)
      const single = encodeRow({ columns: null, timeMs: null, values: rows[0] })
      expect(rowsOf(decoder.decode(record(single)))).toEqual([expected[0]])
      expect(bytes.equals(original)).toBe(true)
    })
    fc.assert(property, { seed: SEED })
  })

  test('are not copied when they are aligned', () => {
    const original = packed(null, [[1, 2]])
    const bytes = Buffer.alloc(original.length + 2).subarray(2)
    original.copy(bytes)
    expect(decode(layout('own', ['c1', 'c2']), bytes).values.buffer).toBe(bytes.buffer)
  })

  test('are followed by name as their names change', () => {
    const decoder = createRowDecoder(layout('own', ['a', 'b']), null)
    const read = (columns, values) => rowsOf(decoder.decode(record(encodeRow({ columns, timeMs: null, values }))))[0]
    expect(read(['a', 'b'], [1, 2])).toEqual([1, 2])
    expect(read(['b', 'x', 'a'], [3, NaN, 4])).toEqual([4, 3])
    expect(read(['a', 'c'], [1, 2])).toBe('missing b')
    expect(read(null, [1, 2])).toBe('missing a')
    expect(read(['a', 'b'], [5, 6])).toEqual([5, 6])
  })

  test('of the wrong width are rejected row by row, and keep their times', () => {
    const rows = decode(layout('own', ['c1'], { width: 2 }), packed(null, [[1], [2]], [5, 6]))
    expect(rowsOf(rows)).toEqual(['malformed', 'malformed'])
    expect(timesOf(rows)).toEqual([5, 6])
  })

  test('blame the column of a bad value, wherever in the record it is', () => {
    for (let at = 0; at < 7; at++) {
      for (const [value, reason] of [
        [NaN, 'missing'],
        [-200, 'missing'],
        [-Infinity, 'not-a-number'],
      ]) {
        const rows = Array.from({ length: 7 }, (_, row) => [row === at ? value : 1e308])
        expect(rowsOf(decode(layout('own', ['a'], { missing: ['-200'] }), packed(['a'], rows)))).toEqual(
          rows.map((row, index) => (index === at ? `${reason} a` : row)),
        )
      }
    }
  })

  test("have their own time, a column's, or the record's", () => {
    const own = layout('own', ['a'])
    expect(timesOf(decode(own, encodeRow({ columns: ['a'], timeMs: -5, values: [1] })))).toEqual([-5])
    expect(timesOf(decode(own, packed(['a'], [[1]])))).toEqual([TIMESTAMP])
    expect(rowsOf(decode(own, packed(['a'], [[1]]), { timeMs: -1 }))).toEqual(['no-time'])
    const odd = decode(own, packed(['a'], [[1], [2], [NaN], [4]], [1.5, 8.64e15 + 1, NaN, 8.64e15]))
    expect(timesOf(odd)).toEqual([1, NaN, NaN, 8.64e15])
    expect(rowsOf(odd)).toEqual([[1], 'no-time', 'no-time', [4]])
    const byColumn = decode(
      { ...own, time: 't' },
      packed(
        ['t', 'a'],
        [
          [1.7e9, NaN],
          [NaN, 2],
        ],
        [1, 1],
      ),
    )
    expect(timesOf(byColumn)).toEqual([1.7e12, NaN])
    expect(rowsOf(byColumn)).toEqual(['missing a', 'no-time t'])
  })

  test('are filtered by a column or by the key', () => {
    const rows = packed(
      ['unit', 'a'],
      [
        [1, 10],
        [2, NaN],
        [1, NaN],
      ],
    )
    const where = (field, value) => layout('own', ['a'], { where: [{ field, value }] })
    expect(rowsOf(decode(where('unit', '1'), rows))).toEqual([[10], 'skipped', 'missing a'])
    expect([...decode(where('unit', '1'), rows).faults.keys()]).toEqual([2])
    expect(decode(where('unit', '3'), rows).skipped).toBe(true)
    expect(decode(where('key', 'p1'), rows, { key: Buffer.from('p1') }).skipped).toBe(false)
    expect(decode(where('key', 'p1'), rows, { key: Buffer.from('p2') }).skipped).toBe(true)
    expect(decode(where('key', 'p1'), rows).skipped).toBe(true)
  })

  test('may come unframed with our schema as --schema, with arrays in several blocks', () => {
    const unframed = layout('avro', ['c1', 'c2'], { schema: ROW.schemaText })
    const body = Type.forSchema(JSON.parse(ROW.schemaText)).toBuffer({ values: [1, 2] })
    expect(rowsOf(decode(unframed, body))).toEqual([[1, 2]])
    const blocks = Buffer.concat([Buffer.from([2, 0, 0]), long(-1), long(8), double(3), long(1), double(4), long(0)])
    expect(rowsOf(decode(unframed, blocks))).toEqual([[3, 4]])
  })

  test('are refused by the encoder when nothing could read them', () => {
    expect(() => packed(['a', 'a'], [[1, 2]])).toThrow('all different')
    expect(() => packed(['a'], [[1, 2]])).toThrow('need 2 column names')
    expect(() => packed(null, [[]])).toThrow('not 0')
  })
})

describe('FileRows', () => {
  const batch = {
    rows: 4,
    values: Float64Array.of(1, NaN, NaN, NaN, 3, 4, 5, NaN),
    times: Float64Array.of(10, 20, NaN, 40),
    rowNumbers: Float64Array.of(1, 2, 5, 9),
    faults: [
      { index: 0, column: 1, reason: 'not-a-number', detail: 'line 2: "x"' },
      { index: 1, column: null, reason: 'malformed', detail: 'line 3 is cut short' },
      { index: 2, column: null, reason: 'no-time', detail: 'line 6: "noon"' },
    ],
  } as const

  test('count a fault only in a chosen column or a whole row', () => {
    const bytes = encodeFileRows(['a', 'b'], batch)
    expect(rowsOf(decode(layout('own', ['a']), bytes))).toEqual([[1], 'malformed', 'no-time', [5]])
    const rows = decode(layout('own', ['b', 'a']), bytes)
    expect(rowsOf(rows)).toEqual(['not-a-number b', 'malformed', 'no-time', 'missing b'])
    expect([0, 2].map((row) => rows.faults.get(row).detail)).toEqual(['line 2: "x"', 'line 6: "noon"'])
    expect([...(rows.rowNumbers as Float64Array)]).toEqual([1, 2, 5, 9])
    expect(timesOf(rows)).toEqual([10, 20, NaN, 40])
  })

  test("without times have the record's timestamp", () => {
    const rows = decode(layout('own', ['a']), encodeFileRows(['a', 'b'], { ...batch, times: null, rowNumbers: 7 }))
    expect([rows.times, rows.rowNumbers]).toEqual([TIMESTAMP, 7])
  })

  test('bound their text, keep every fault, and leave room for each column', () => {
    const rows = 5000
    const fault = (index, column) => ({ index, column, reason: 'not-a-number' as const, detail: '€'.repeat(999) })
    const faults = [...Array.from({ length: rows }, (_, index) => fault(index, 0)), fault(rows - 1, 1)]
    const bytes = encodeFileRows(['a', 'b'], {
      rows,
      values: new Float64Array(2 * rows),
      times: null,
      rowNumbers: 1,
      faults,
    })
    expect(bytes.length).toBeLessThan(16 * rows + 65_536 + 26 * faults.length)
    expect(decode(layout('own', ['a']), bytes).faults.size).toBe(rows)
    expect(decode(layout('own', ['b']), bytes).faults.get(rows - 1).detail).toBe('€'.repeat(200))
  })
})

describe('a record that is not what it should be', () => {
  const own = layout('own', ['a'])
  const row = encodeRow({ columns: ['a'], timeMs: 1, values: [1] })

  test('is one row with a fault', () => {
    const tombstone = decode(own, null)
    expect([rowsOf(tombstone), tombstone.times]).toEqual([['tombstone'], NaN])
    const corrupt = [
      Buffer.alloc(0),
      row.subarray(0, -1),
      Buffer.concat([row, long(0)]),
      Buffer.concat([ROW.header, Buffer.from([2, 0, 0]), long(2 ** 40)]),
      Buffer.concat([ROW.header, Buffer.from([2, 2]), long(2 ** 31)]),
      ROW.encode({ columns: ['a', 'a'], time: null, values: [1, 2] }),
      ROW.encode({ columns: ['a', 'b'], time: null, values: [1] }),
      PACKED_ROWS.encode({ columns: null, width: 0, values: Buffer.alloc(0), times: null }),
      PACKED_ROWS.encode({ columns: null, width: 2, values: Buffer.alloc(24), times: null }),
      PACKED_ROWS.encode({ columns: null, width: 1, values: Buffer.alloc(16), times: Buffer.alloc(8) }),
      FILE_ROWS.encode({
        columns: null,
        width: 1,
        values: double(1),
        times: null,
        rowNumbers: double(NaN),
        faults: [],
      }),
    ]
    for (const bytes of corrupt) {
      const rows = decode(own, bytes)
      expect([rowsOf(rows), rows.times]).toEqual([['undecodable'], NaN])
    }
  })

  test('stops the job if it is of a later version, with the same fields or others', () => {
    const later = Buffer.from(row).fill(4, 10, 11)
    expect(() => decode(own, later)).toThrow(/Row record of format version 2.*Upgrade/)
    expect(() => decode(own, Buffer.concat([later, long(7)]).fill(9, 2, 10))).toThrow('format version 2')
  })

  test('does not stop it as garbage, even behind a single-object marker', () => {
    const junk = Buffer.from('c3010102030405060708049a8b7c6d', 'hex')
    expect(rowsOf(decode(own, junk))).toEqual(['undecodable'])
    expect(rowsOf(decode(own, Buffer.concat([ROW.header, junk.subarray(10)])))).toEqual(['undecodable'])
  })
})
