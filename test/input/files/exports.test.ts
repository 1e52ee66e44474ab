import { encode } from 'iconv-lite'
// Files in the shapes that loggers, historians and dashboards export.
import { lines, read, refusal } from './support'

const ROWS = [
  [1.5, 20],
  [2.5, 30],
  [3.5, 40],
]
const CLEAN = { columns: ['flow', 'temp'], rows: ROWS, faults: [], warnings: [] }
const body = (row) => ROWS.map(([flow, temp], i) => `${row(flow, temp, i)}\n`).join('')

describe('settings above the data are no rows', () => {
  const labView = (samples) =>
    `Channels\t2\t\t\nSamples\t${samples}\t${samples}\t\nY_Unit_Label\tl/s\tdegC\t\nX_Dimension\tTime\tTime\t\n` +
    `X0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.01\t0.01\t\n***End_of_Header***\t\t\t\nX_Value\tflow\ttemp\tComment\n`
  const start = 'LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\n***End_of_Header***\t\n\t\n'

  test.each(
    Object.entries({
      LabVIEW: start + labView(3) + body((a, b) => `\t${a}\t${b}`),
      'LabVIEW with a comment': start + labView(3) + body((a, b, i) => `\t${a}\t${b}${i === 1 ? '\tvalve open' : ''}`),
      'LabVIEW in two segments': `${start}${labView(2)}\t1.5\t20\n\t2.5\t30\n\t\n${labView(1)}\t3.5\t40\n`,
      'more settings than data':
        lines(40, (i) => `Setting ${i},${i}`) + 'flow,temp,mode\n' + body((a, b) => `${a},${b},on`),
      'a table of channels':
        'Channel,Gain,Offset\nflow,1.0,0.0\ntemp,2.0,0.5\n\nTime,flow,temp\n' + body((a, b, i) => `10:0${i},${a},${b}`),
      'statistics of each channel':
        'Name,A,B\nMinimum,1.5,20\nMaximum,3.5,40\nDate,flow,temp\n' + body((a, b) => `2024-03-13,${a},${b}`),
      'a scope':
        'Model;DS1;\nRecord Length;3;\nScale;0,5;2\nflow;temp;\nV;V;\n' +
        body((a, b) => `${a};${b};`.replace('.', ',')),
      'HOBO events':
        '"Plot Title: 7"\n"flow","temp","Coupler Attached","End Of File"\n1.5,20\n2.5,30,Logged\n3.5,40,,Logged\n',
    }),
  )('%s', async (_, text) => {
    expect(await read(text)).toMatchObject(CLEAN)
  })

  test('settings that are only numbers are passed over with a warning', async () => {
    expect(await read('1000,2\nflow,temp\n' + body((a, b) => `${a},${b}`))).toMatchObject({
      ...CLEAN,
      warnings: [expect.stringMatching(/line 1.*--no-header/)],
    })
  })

  test.each([',', ' '])('so is a small table that a blank line sets apart (%j)', async (delimiter) => {
    const text = 'lat,lon\n45.1,9.2\n\nflow,temp\n' + body((a, b) => `${a},${b}`)
    expect(await read(text.replaceAll(',', delimiter))).toMatchObject({
      ...CLEAN,
      warnings: [expect.stringMatching(/line 2 stand above/)],
    })
  })

  test('but the first rows stay where a blank line and a remark follow them', async () => {
    const text = 'flow temp\n1.5 20\n\n# valve opened\n' + body((a, b) => `${a} ${b}`)
    expect(await read(text)).toMatchObject({ ...CLEAN, rows: [ROWS[0], ...ROWS] })
  })

  test('a padded setting is not the header where a commented one follows', async () => {
    const text = 'Site,North,\n# flow,temp,head\n' + body((a, b) => `${a},${b},7`)
    expect((await read(text)).columns).toEqual(['flow', 'temp', 'head'])
  })

  test('the last setting does not name wider rows that have no header', async () => {
    const rows = body((a, b) => `${a},${b},7`).repeat(3)
    const labelled = await read(`Rate,100\nOperator:,Ann\n${rows}`)
    expect(labelled).toMatchObject({ columns: ['c1', 'c2', 'c3'], faults: [], sizes: [9] })
    await expect(read(`Rate,100\nSite,North\n${rows}`)).rejects.toMatchObject(
      refusal(/line 2 has 2 names.*--no-header/),
    )
  })

  test('nor are they where no header follows', async () => {
    const text = 'Rate\t100\t100\nGain\t2\t2\n***End_of_Header***\n' + body((a, b) => `\t${a}\t${b}`).repeat(2)
    expect((await read(text)).rows).toEqual([...ROWS, ...ROWS])
  })

  test('nor are statistics below it', async () => {
    const text = 'day,flow,temp\n' + body((a, b) => `2024-03-13,${a},${b}`) + 'Min,1.5,20\n"Spread",2,20\n'
    expect((await read(text)).faults).toMatchObject([4, 5].map((row) => ({ row, column: null, reason: 'malformed' })))
  })
})

describe('of stacked header lines, the names are the first whose cells all differ', () => {
  test.each(
    Object.entries({
      'commented, above units': '#site flow temp\n#name lpm Celsius\n' + body((a, b) => `x ${a} ${b}`),
      'commented, below a sentence': '# from the plant\n# site flow temp\n' + body((a, b) => `x ${a} ${b}`),
      'commented, with commas': '#flow,temp\n#m3/h,degC\n' + body((a, b) => `${a},${b}`),
      'below repeated groups': 'pump,pump\nflow,temp\nmean,mean\n' + body((a, b) => `${a},${b}`),
      'below merged groups': 'Site,Pump,,Fan,\nid,flow,temp,mode,state\n' + body((a, b) => `x,${a},${b},on,ok`),
      'of pandas': ',pump,pump\n,flow,temp\nsite,,\n' + body((a, b) => `x,${a},${b}`),
      'of Ignition': '"#NAMES"\n"flow","temp"\n"#TYPES"\n"D","I"\n"#ROWS","3"\n' + body((a, b) => `"${a}","${b}"`),
      'two words above spelt units': '#flow temp\n#litres celsius\n' + body((a, b) => `${a} ${b}`),
      'above tags': 'flow,temp\nFT-101,TT-102\n' + body((a, b) => `${a},${b}`),
    }),
  )('%s', async (_, text) => {
    expect(await read(text)).toMatchObject(CLEAN)
  })
})

describe('rows under a second header are read by its names', () => {
  const later = (count, row) => lines(count, () => row)
  test.each(
    Object.entries({
      reordered: 'flow,temp\n1.5,20\ntemp,flow\n30,2.5\n40,3.5\n',
      'and back again': 'flow,temp\n1.5,20\nTEMP,Flow\n30,2.5\nflow,temp\n3.5,40\n',
      wider: 'flow,temp\n1.5,20\n\nflow,rpm,volts,temp\n2.5,900,12,30\n3.5,900,12,40\n',
      'with units': 'flow,temp\nl/s,°C\n1.5,20\n\ufefftemp,flow\n°C,l/s\n30,2.5\n40,3.5\n',
      commented: '# flow temp\n1.5 20\n# temp flow\n30 2.5\n# flow was checked here\n40 3.5\n',
      labelled: 'pump,flow,temp\np1,1.5,20\ntemp,pump,flow\n30,p1,2.5\n40,p1,3.5\n',
      Campbell:
        '"TOA5","st","v1"\n"TIMESTAMP","flow","temp"\n"TS","l/s","C"\n"","Avg","Smp"\n"2024-03-13 00:00:00",1.5,20\n' +
        '"TOA5","st","v2"\n"TIMESTAMP","temp","flow"\n"TS","C","l/s"\n"","Smp","Avg"\n' +
        '"2024-03-13 00:01:00",30,2.5\n"2024-03-13 00:02:00",40,3.5\n',
    }),
  )('%s', async (_, text) => {
    expect(await read(text)).toMatchObject({ ...CLEAN, warnings: [expect.stringContaining('second header')] })
  })

  test('a column that it lacks is missing, and times and conditions follow it, however late it comes', async () => {
    const text = `t,id,flow,temp\n${later(12_000, '1,a,1,2')}id,temp,rpm,t\na,30,900,2\nb,40,900,3\n`
    const { rows, times, skipped, warnings } = await read(text, { time: ['t'], where: [{ field: 'id', value: 'a' }] })
    expect([rows.at(-1), times.at(-1), skipped]).toEqual([[NaN, 30], 2000, 1])
    expect(warnings).toEqual([expect.stringMatching(/line 12002.*lacks "flow".*adds "rpm"/)])
  })

  test.each([
    ['as wide', `flow,temp\n${later(9, '1,2')}volts,amps\n3,4\n`],
    ['wider and longer', `flow,temp\n${later(3, '1,2')}a,b,c\n${later(20, '3,4,5')}`],
  ])('another table, %s, is warned of', async (_, text) => {
    expect((await read(text)).warnings).toEqual([expect.stringContaining('split the file')])
  })
})

describe('units in cells', () => {
  test.each([
    ['63 %|7 %|[N/A]', [63, 7, NaN]],
    ['21.5°C|-3°C|0', [21.5, -3, 0]],
    ['"1,5 bar"|"2,25 bar"|"900 mbar"', [1.5, 2.25, 0.9]],
    ['512 MiB|1.5 GiB|0 B', [512, 1536, 0]],
    ['250ms|1.2s|2 min', [250, 1200, 120_000]],
    ['$5.50|"-$1,200.25"|$7', [5.5, -1200.25, 7]],
    ['230V|229V|231V', [230, 229, 231]],
    ['1.5 m3/h|2 m3/h|3 m3/h', [1.5, 2, 3]],
    ['12 req/s|1e3 req/s|3 req/s', [12, 1000, 3]],
  ])('%s', async (cells, values) => {
    const { rows, faults, warnings } = await read(`x\n${cells.replaceAll('|', '\n')}\n`, { delimiter: ',' })
    expect([rows.flat(), faults, warnings]).toEqual([values, [], []])
  })

  test('with no plain number in the file, the header gives the unit', async () => {
    const text = 'gpu, power [kW], fan [ticks]\nA, 1500 W, 3 ticks\nB, 2 kW, 4 ticks\nC, 500 W, 5 ticks\n'
    expect((await read(text)).rows.flat()).toEqual([1.5, 3, 2, 4, 0.5, 5])
  })

  test('a unit of another kind is a fault, and no unit is a warning', async () => {
    const { rows, faults, warnings } = await read('x,y\n20 °C,1\n21 °C,1\n70 °F,1\n22,1\n')
    expect([rows.map(([x]) => x), faults.length, warnings.length]).toEqual([[20, 21, NaN, 22], 1, 1])
  })

  test('names stay names', async () => {
    expect((await read('rack,place,63 Hz,125 Hz\n1A,1st,40,41\n2A,2nd,42,43\n')).columns).toEqual(['63 Hz', '125 Hz'])
  })
})

describe('a marker for one column', () => {
  test.each([
    ['a,b\n99,99.0\nERR,1\n2,ERR\n3,3\n'],
    ['{"a":99,"b":99}\n{"a":"ERR","b":1}\n{"a":2,"b":"ERR"}\n{"a":3,"b":3}\n'],
  ])('%j', async (text) => {
    const { rows, faults } = await read(text, { missing: ['B=99', '2=ERR'] })
    expect(rows.flat()).toEqual([99, NaN, NaN, 1, 2, NaN, 3, 3])
    expect(faults).toMatchObject([{ row: 2, column: 0 }])
  })

  test('must name a column', async () => {
    await expect(read('wave,b\n1,2\n', { missing: ['wavy=99'] })).rejects.toMatchObject(refusal(/--missing.*"wave"/))
  })
})

test('every condition must hold', async () => {
  const where = [
    { field: 'site', value: 'n' },
    { field: 'unit', value: '1' },
  ]
  expect(await read('site,unit,x\nn,1,1\nn,2,2\ns,1,3\n', { where })).toMatchObject({ numbers: [1], skipped: 2 })
})

describe('JSON fields that most lines lack', () => {
  const text = lines(9, (i) => JSON.stringify({ a: i, ...(i % 4 === 0 && { b: i }) }))
  test.each([
    [{}, ['a']],
    [{ columns: ['a,B'] }, ['a', 'b']],
    [{ isFleet: true }, ['a', 'b']],
  ])('%j', async (options, columns) => {
    expect((await read(text, options)).columns).toEqual(columns)
  })

  test("a fleet's rarest is read, and otherwise one that starts too late is warned of", async () => {
    const padded = (fields) => JSON.stringify({ ...fields, note: 'x'.repeat(2000) })
    const long = lines(2300, () => padded({ a: 1 })) + lines(100, () => padded({ a: 1, late: 2 }))
    expect((await read(long)).warnings).toEqual([expect.stringContaining('"late"')])
    expect((await read(`${long}{"rare":3}\n`, { isFleet: true })).columns).toEqual(['a', 'late', 'rare'])
  })
})

test('JSON lines that are alike, and those that differ from them in any way, give what JSON.parse gives', async () => {
  const usual = (i) => `{"t":${1710093600 + i}, "id":"p${i % 3}","a:\\"1":-${i}.5e-1,"on":true,"m":{"b":[7,${i}]}}`
  const changes = [
    (line) => line.replace('"p', '"\\u0070'),
    (line) => line.replace('[7,', '[7,8,'),
    (line) => line.replace(/-\d+\.5e-1/, 'null'),
    (line) => line.replace(/-\d+\.5e-1/, '"2.5"'),
    (line) => line.replace(/-\d+\.5e-1/, '-999'),
    (line) => line.replace(/"p\d"/, '12'),
    (line) => line.replace('"b"', '"c"'),
    (line) => line.replace('true', 'false') + ' ',
  ]
  const texts = Array.from({ length: 400 }, (_, i) => (i % 7 ? usual(i) : changes[i % 8](usual(i))))
  const options = { time: ['t'], by: ['id'], missing: ['-999'] }
  const { rows, times, labels, faults } = await read(
    `${texts.join('\r\n')}\n${usual(1)}}\n${usual(1).slice(0, -1)}`,
    options,
  )
  const records = texts.map((text) => JSON.parse(text))
  const cells = records.map(({ 'a:"1': a, m }) => [
    a === -999 ? NaN : Number(a ?? NaN),
    m.b?.[0] ?? NaN,
    m.b?.[1] ?? NaN,
  ])
  expect(rows.slice(0, 400)).toEqual(cells)
  expect([times.slice(0, 400), labels.slice(0, 400)]).toEqual([
    records.map(({ t }) => t * 1000),
    records.map(({ id }) => `${id}`),
  ])
  expect(faults.map(({ row, reason }) => [row, reason])).toEqual([401, 402].map((row) => [row, 'malformed']))
})

test('keys that look the same are the same', async () => {
  const keys = ['Pümpe 1', 'Pu\u0308mpe\u00a01', '\x1b[32mPümpe 1\x1b[0m', 'Pümpe 1\0\0'].map((key) =>
    Buffer.from(`${key},1\n`),
  )
  const mixed = Buffer.concat([Buffer.from('ü'), Buffer.from('\xfc,1\n', 'latin1')])
  const { labels } = await read(Buffer.concat([Buffer.from('id,x\n'), ...keys, mixed]), { by: ['id'] })
  expect(labels).toEqual([...keys.map(() => 'Pümpe 1'), 'üü'])
})

test('a code page is recognised where there are words enough', async () => {
  const names = ['время', 'ток', 'напряжение']
  expect((await read(encode(`${names}\n1,2,3\n`, 'windows-1251'))).columns).toEqual(names)
})

test.each(['a,b\n1,2\n3,4', '{"a":1,"b":2}\n{"a":3,"b":4}\n'])('NULs after %j are no row', async (text) => {
  for (const count of [3, 5 << 20]) {
    const { rows, faults } = await read(Buffer.concat([Buffer.from(text), Buffer.alloc(count)]))
    expect([rows.flat(), faults]).toEqual([[1, 2, 3, 4], []])
  }
})

test('a code page that is not Western is warned of', async () => {
  const warningsOf = async (name) => (await read(Buffer.from(`${name},b\n1,2\n`, 'latin1'))).warnings
  expect(await warningsOf('\xf2\xee\xea')).toEqual([expect.stringContaining('--encoding')])
  expect(await warningsOf('Gr\xf6\xdfe \xb0C')).toEqual([])
})
