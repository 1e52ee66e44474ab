import { execFileSync } from 'node:child_process'
import { writeFile } from 'node:fs/promises'
import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { freshPath, lines, read, readPath, refusal } from './support'

const CLEAN = 'a,b\n1.5,-2\n1234.25,4\n'
const ROWS = [
  [1.5, -2],
  [1234.25, 4],
]
const utf16 = (text) => Buffer.from(text, 'utf16le')

describe('a file as people save it gives the clean result', () => {
  test.each(
    Object.entries({
      clean: CLEAN,
      gzipped: gzipSync(CLEAN),
      'UTF-8 mark': '\ufeff' + CLEAN,
      'UTF-16': utf16('\ufeff' + CLEAN),
      'UTF-16 big-endian with no mark': utf16(CLEAN).swap16(),
      CRLF: CLEAN.replaceAll('\n', '\r\n'),
      CR: CLEAN.replaceAll('\n', '\r'),
      'no last line end': CLEAN.trim(),
      'DOS end mark': CLEAN + '\x1a',
      tabs: CLEAN.replaceAll(',', '\t'),
      pipes: '| a | b |\n|---|---|\n| 1.5 | -2 |\n| 1234.25 | 4 |\n',
      'runs of spaces': '      a   b\n    1.5  -2 \n1234.25 \t 4\n',
      'spaces and decimal commas': 'a b\n1,5 -2\n1234,25 4\n',
      padded: 'a , b\n 1.5 , -2\n1234.25,  4 \n',
      'sep line': 'sep=;\na;b\n1,5;-2\n1234,25;4\n',
      'points for thousands': 'a;b\n1,5;-2\n1.234,25;4\n',
      'spaces for thousands': 'a;b\n1,5;−2\n1\u202f234,25;4\n',
      'commas for thousands': 'a,b\n1.5,(2)\n"1,234.25",4\n',
      'quoted decimal commas': 'a,b\n"1,5",-2\n"1234,25",4\n',
      quoted: '"a","b"\n"1.5","-2"\n"1234.25","4"\n',
      exponents: 'a,b\n.15E+1,2-\n1.23425D3,+4.\n',
      'trailing separators': 'a,b,,\n1.5,-2,,\n1234.25,4\n',
      'trailing separators below the header': 'a,b\n1.5,-2,\n1234.25,4,\n',
      'blank rows': '\n,\na,b\n\n1.5,-2\n,\n  \n"",""\n1234.25,4\n,,,\n',
      'title and units': 'Plant 3, line 2, March\n\na,b\n[m],kg/s\n1.5,-2\n1234.25,4\n',
      'title as wide as the names': 'Plant 3, March\na,b\n1.5,-2\n1234.25,4\n',
      'numbers inside text': 'a\tb\tpump name\n1.5\t-2\tpump 12345\n1234.25\t4\tpump 23456\n',
      'dashes for units': 'a,b\n,-\n1.5,-2\n1234.25,4\n',
      'padded title': 'Export,\na,b\n1.5,-2\n1234.25,4\n',
      settings: 'Serial,1234\nRate,100\n\na,b\n1.5,-2\n1234.25,4\n',
      comments: '# it\'s 5" wide, 1,2\na,b\n// units\n1.5,-2\n#9,9\n1234.25,4\n# end\n',
      'commented header': '# made today\n# a b\n1.5 -2\n1234.25 4\n',
      'joined files': 'a,b\nm,s\n1.5,-2\na,b\nm,s\n1234.25,4\n',
      'line breaks in a text cell': 'a,note,b\n1.5,"x,\n""y""\r\n3,4",-2\n1234.25,z,4\n',
      'row labels of R': '"a" "b"\n"x" 1.5 -2\n"y" 1234.25 4\n',
      'names that start with #': 'pump,a,b\n#1,1.5,-2\nspare,1234.25,4\n',
    }),
  )('%s', async (_, content) => {
    expect(await read(content)).toMatchObject({ columns: ['a', 'b'], rows: ROWS, numbers: [1, 2], faults: [] })
  })

  test('any doubles, in any dialect', async () => {
    const matrix = fc.integer({ min: 1, max: 5 }).chain((width) => {
      const cell = fc.oneof(fc.double({ noNaN: true, noDefaultInfinity: true }), fc.integer({ min: -999, max: 999 }))
      return fc.array(fc.array(cell, { minLength: width, maxLength: width }), { minLength: 1, maxLength: 8 })
    })
    const dialect = fc.record({
      delimiter: fc.constantFrom(',', ';', '\t', '|', '  '),
      ending: fc.constantFrom('\n', '\r\n', '\r'),
      comma: fc.boolean(),
      quote: fc.constantFrom('', '"'),
      header: fc.boolean(),
    })
    const property = fc.asyncProperty(matrix, dialect, async (rows, { delimiter, ending, comma, quote, header }) => {
      // With no header and no quotes, one column of 1,5 is two columns.
      const mark = comma && (quote || (delimiter !== ',' && (header || rows[0].length > 1))) ? ',' : '.'
      const cells = rows.map((row) => row.map((x) => (Object.is(x, -0) ? '-0' : String(x).replace('.', mark))))
      if (header) cells.unshift(rows[0].map((_, j) => `x${j}`))
      const text = cells.map((row) => row.map((cell) => quote + cell + quote).join(delimiter) + ending).join('')
      expect((await read(text)).rows).toEqual(rows)
    })
    await fc.assert(property, { seed: 7, numRuns: 100 })
  })

  test('from a pipe, in batches of one size, with a quoted line break in every row', async () => {
    const text =
      'a,note,b\r\n' +
      lines(12_000, (i) => `${i},"é\r\n${i} is a note long enough to cross several chunks",${i}.5\r`) +
      '1,x\r\n'
    const path = freshPath()
    execFileSync('mkfifo', [path])
    const [piped] = await Promise.all([readPath(path, {}, 5000), writeFile(path, gzipSync(utf16('\ufeff' + text)))])
    expect(piped.sizes).toEqual([5000, 5000, 2001])
    expect(piped.rows.findIndex(([a, b], i) => a !== i || b !== i + 0.5)).toBe(12_000)
    expect(piped.faults).toMatchObject([{ row: 12_001, detail: expect.stringContaining('line 24002 ') }])
  })
})

describe('names', () => {
  test.each([
    ['x,x,,x_2\n1,2,3,4\n', {}, ['x', 'x_3', 'c3', 'x_2']],
    ['1,2\n3,4\n', {}, ['c1', 'c2']],
    [',,c\nm,s,kg\n1,2,3\n', {}, ['c1', 'c2', 'c']],
    ['pump,v\nno 1234,5\nno 1235,6\n', {}, ['v']],
    ['a,b,c\n1,2,3\n4,5\n6,7\n', {}, ['a', 'b', 'c']],
    ['host,v\n192.168.100.200,1.234\n', {}, ['v']],
    ['400,410\n3,4\n', { header: true }, ['400', '410']],
    ['0,1\n0.5,0.25\n1.5,2.5\n', {}, ['0', '1']],
    ['time,400,410\n2024-01-01,1,2\n2024-01-02,1,2\n', {}, ['400', '410']],
    ['Air temp\n1,5\n2,5\n', {}, ['Air temp']],
    ['Air temp   Wind speed\n1.5   2\n', {}, ['Air temp', 'Wind speed']],
    ['"flow\nrate",b\n1,2\n', {}, ['flow rate', 'b']],
    [Buffer.from('T \xb0C,\x80\n1,2\n', 'latin1'), {}, ['T °C', '€']],
    [Buffer.from('\xf2\xee\xea,b\n1,2\n', 'latin1'), { encoding: 'windows-1251' }, ['ток', 'b']],
    ['a:b\n1:2\n', { delimiter: ':' }, ['a', 'b']],
    ['"TOA5","st","CR"\n"TS","a","b"\n"TS","m",""\n"","Avg","Smp"\n"2016-08-01 00:00:00",1,2\n', {}, ['a', 'b']],
  ])('%j', async (content, options, columns) => {
    expect((await read(content, options)).columns).toEqual(columns)
  })
})

describe('bad rows', () => {
  test('each is one row with its fault, and a missing cell has none', async () => {
    const text = 'a,b,c\n1,2\nNA,,#N/A\n1,ERR,3\n1,2,"3\n"4",5,6\n1,2,3,4\n7,-200.0,1e999\n8,9,10\nTotal,9,9\n'
    const { rows, faults } = await read(text, { missing: ['-200'] })
    const none = [NaN, NaN, NaN]
    expect(rows).toEqual([none, none, [1, NaN, 3], none, [4, 5, 6], none, [7, NaN, NaN], [8, 9, 10], [NaN, 9, 9]])
    expect(faults.map(({ row, column, reason }) => [row, column, reason])).toEqual([
      [1, null, 'malformed'],
      [3, 1, 'not-a-number'],
      [4, null, 'malformed'],
      [6, null, 'malformed'],
      [7, 2, 'not-a-number'],
      [9, 0, 'not-a-number'],
      [9, null, 'malformed'],
    ])
    expect(faults[1].detail).toContain('line 4: "ERR"')
  })

  test.each([
    ['1,2\n3,4,5\n6,7,8\n', {}],
    ['NaN,NaN,NaN\n3,4,5\n6,7,8\n', {}],
    ['1,ERR,3\n3,4,5\n6,7,8\n', { header: false }],
    ['a,b,c\n1,ERR,ERR\n3,4,5\n6,7,8\n', {}],
    ['a,b,c\nNA,-,?\n3,4,5\n6,7,8\n', {}],
    ['a,b,c\n#DIV/0!,#DIV/0!,#DIV/0!\n3,4,5\n6,7,8\n', {}],
  ])('a bad first row is counted: %j', async (text, options) => {
    const { rows } = await read(text, options)
    expect(rows.map((row) => row.every(Number.isFinite))).toEqual([false, true, true])
  })

  test('a column that starts late is numeric, and one that never does is empty', async () => {
    const { kinds, rows } = await read('a;late;never;\n' + lines(12_000, (i) => `${i};NaN;;`) + '1;2,5;;\n')
    expect(kinds).toEqual({ a: 'number', late: 'number', never: 'empty', c4: 'empty' })
    expect(rows.at(-1)).toEqual([1, 2.5])
  })

  test('where leaves rows out, and the rest keep their numbers', async () => {
    const text = 'id,unit,x\na,7.0,1\nb,8,2\na,8,3\n'
    expect(await read(text, { where: [{ field: 'ID', value: 'a' }] })).toMatchObject({ numbers: [1, 3], skipped: 1 })
    expect(await read(text, { where: [{ field: 'unit', value: '7' }] })).toMatchObject({ numbers: [1], skipped: 2 })
  })
})

describe('decimal marks', () => {
  const whole = lines(12_000, (i) => `${i % 100};7`)
  test.each([
    ['a;b\n1,234;5\n', { decimal: ',' }, 1.234],
    ['a;b\n1,234;5\n', { decimal: '.' }, 1234],
    ['a;b\n1,234;0.5\n', {}, 1234],
    ['a\tb\n1.234\t5\n', {}, 1.234],
    [`a;b\n1.234;5\n${whole}1;0,5\n`, {}, 1234],
  ])('%#', async (text, options, first) => {
    expect((await read(text, options)).rows[0][0]).toBe(first)
  })

  test('whole numbers may turn to fractions late, but not to ambiguous ones', async () => {
    expect((await read(`a;b\n${whole}2,5;1,234\n`)).rows.at(-1)).toEqual([2.5, 1.234])
    await expect(read(`a;b\n${whole}1,234;1\n`)).rejects.toMatchObject(refusal(/line 12002.*--decimal/))
  })
})

describe('times', () => {
  test.each([
    ['t,x\n2024-03-10T18:00:00Z,1\n', { time: ['T'] }],
    ['t,x\n1710093600,1\n', { time: ['1'] }],
    ['t;x\n1710093600000,0;1\n', { time: ['t'] }],
    ['t,x\n202403101800,1\n', { time: ['t'] }],
    ['Date,x\n45361.75,1\n', { time: ['date'] }],
    ['t,x\n10.03.2024 19:00,1\n', { time: ['t'], timezone: 'Europe/Rome' }],
    ['t,x\n3/10/2024 6:00 PM,1\n', { time: ['t'], dateOrder: 'mdy' }],
    ['t x\n2024-03-10 18:00:00 1\n', { time: ['t'] }],
    ['d;t;x\n10/03/2024;18.00.00;1\n13/03/2024;18.00.00;1\n', { time: ['d', 't'] }],
    ['d,t,x\n20240310,1800,1\n', { time: ['d', 't'] }],
    ['t,d,x\n18:00,2024-03-10 00:00:00,1\n', { time: ['t', 'd'] }],
    [`t,x\n${lines(12_000, () => '03/10/2024 18:00,1')}03/13/2024 18:00,1\n`, { time: ['t'] }],
  ])('%#', async (text, options) => {
    const { times, columns, faults } = await read(text, options)
    expect([times[0], columns, faults]).toEqual([Date.UTC(2024, 2, 10, 18), ['x'], []])
  })

  test('an unreadable time is a fault, and a cut row keeps a whole time', async () => {
    const text = 't,x,y\n2024-01-01,1,1\n2024,2,2\n,3,3\n2024-01-02,4\n2024-01-1\n2024-01-03,5,5\n'
    const { times, faults } = await read(text, { time: ['t'] })
    expect(times).toEqual([Date.UTC(2024, 0, 1), NaN, NaN, Date.UTC(2024, 0, 2), NaN, Date.UTC(2024, 0, 3)])
    expect(faults.map(({ reason }) => reason)).toEqual(['no-time', 'no-time', 'malformed', 'malformed'])
  })
})

describe('a refusal names the cause', () => {
  test.each([
    [/"1,234".*--decimal/, 'a;b\n1,234;5\n', {}],
    [/"1.234".*--decimal/, 'a;b\n1.234;5\n', {}],
    [/"01\/02\/2024".*--date-order/, 't,x\n01/01/2024,1\n01/02/2024,1\n', { time: ['t'] }],
    [/both.*--date-order/, 't,x\n13/02/2024,1\n02/14/2024,1\n', { time: ['t'] }],
    [/--time Date,Time/, 'd,t,x\n2024-01-01,18:00,1\n', { time: ['t'] }],
    [/--time: "t".*"soon"/, 't,x\nsoon,1\n', { time: ['t'] }],
    [/Did you mean "stamp"/, 'stamp,x\n1,1\n', { time: ['stmap'] }],
    [/--timezone/, CLEAN, { timezone: 'Mars/Olympus' }],
    [/--encoding/, CLEAN, { encoding: 'runes' }],
    [/--delimiter/, CLEAN, { delimiter: '5' }],
    [/line 1.*--header or --no-header/, 't,400,410\n1,2,3\n4,5,6\n', {}],
    [/2 names.*4 fields/, 'a,b\n1,5,2,5\n3,5,4,5\n', {}],
    [/is empty/, '', {}],
    [/no rows of numbers/, 'a,b\n', {}],
    [/cannot be unpacked/, 'PK\x03\x04', {}],
    [/gzip/, gzipSync(CLEAN).subarray(0, -6), {}],
    [/line 2.*4 MiB/, gzipSync('a\n' + '1'.repeat(6 << 20)), {}],
    [/16384 fields/, '1,'.repeat(20_000), {}],
  ])('%s', async (message, content, options) => {
    await expect(read(content, options)).rejects.toMatchObject(refusal(message))
  })

  test('a folder', () => expect(readPath(__dirname)).rejects.toMatchObject(refusal(/it is a folder/)))

  test('a file that is not there', () => expect(readPath(freshPath())).rejects.toMatchObject(refusal(/no such file/)))
})

test('lines so long that the first few span several reads are all seen whole', async () => {
  const row = (i) => Array.from({ length: 5000 }, (_, j) => Math.sin(5000 * i + j + 1))
  const names = row(0).map((_, j) => `s${j}`)
  const table = await read(`${names.join(';')}\n${lines(30, (i) => row(i).join(';'))}`, {}, 10)
  expect([table.columns, table.rows.length, table.rows[29]]).toEqual([names, 30, row(29)])
})
