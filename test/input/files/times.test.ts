import { read } from './support'

/** The times of a file with these time columns, and one of numbers. */
async function timesOf(names, cells, options = {}) {
  const text = [`${names};x`, ...cells.map((cell) => `${cell};1.5`)].join('\n')
  const time = names.split(';').filter((name) => !options.by?.includes(name))
  const { times, warnings } = await read(text, { time, delimiter: ';', ...options })
  return {
    times: times.map((ms) => (Number.isNaN(ms) ? null : new Date(ms).toISOString().replace(/(:00)?\.000Z/, ''))),
    warnings,
  }
}

test.each([
  ['year;month;day;hour', '2024;3;10;18', '2024-03-10T18:00'],
  ['YY;MM;DD;hh;mm', '24;03;10;18;5', '2024-03-10T18:05'],
  ['y;mo;d;h;mi;s', '2024.0;Mar;10;6;5;7.25', '2024-03-10T06:05:07.250Z'],
  ['y;mo;d;h;mi;s;ms', '2024;3;10;6;5;7;25', '2024-03-10T06:05:07.025Z'],
  ['day;month;year;clock', '10;3;2024;18:05', '2024-03-10T18:05'],
  ['month;day;year', '3;10;24', '2024-03-10T00:00'],
  ['a;b;c', '13;3;2024', '2024-03-13T00:00'],
  ['year;month', '2024;3', '2024-03-01T00:00'],
  ['Year;DOY;hhmm', '2024;70;905', '2024-03-10T09:05'],
  ['date;hour', '2024-03-10;24', '2024-03-11T00:00'],
  ['date;hour;minute', '2024-03-10;6;5', '2024-03-10T06:05'],
  ['date;clock;half', '13/03/2024;6:05:00;PM', '2024-03-13T18:05'],
  ['sec;nanosec', '1710093600;5000000', '2024-03-10T18:00:00.005Z'],
  ['Date Time, GMT-07:00', '03/13/24 01:00:00 PM', '2024-03-13T20:00'],
  ['Time (UTC+5:30)', '2024-03-13 12:00', '2024-03-13T06:30'],
  ['Time [Europe/Rome]', '2024-07-13 12:00', '2024-07-13T10:00'],
  ['(PDH-CSV 4.0) (Pacific Standard Time)(480)', '03/13/2024 12:00:00.000', '2024-03-13T20:00'],
  ['(PDH-CSV 4.0) (India Standard Time)(-330)', '03/13/2024 12:00:00.000', '2024-03-13T06:30'],
  ['Date/Time', '2024-07-13 12:00', '2024-07-13T12:00'],
  ['time_ms', '31000', '1970-01-01T00:00:31'],
  ['TimeUS', '31000000', '1970-01-01T00:00:31'],
  ['Elapsed (min)', '90', '1970-01-01T01:30'],
  ['time_s', '1710093600000', '2024-03-10T18:00'],
  ['t', '0.5', '1970-01-01T00:00:00.500Z'],
])('%s: %s', async (names, cell, time) => {
  expect(await timesOf(names, [cell])).toEqual({ times: [time], warnings: [] })
})

test('a setting above the header may give the zone', async () => {
  const { times } = await read('Time Zone,GMT-07:00\ntime,x,y\n2024-03-13 12:00,1,2\n', { time: ['time'] })
  expect(times).toEqual([Date.UTC(2024, 2, 13, 19)])
})

test('in a column of hhmm, 30 is half past midnight', async () => {
  const { times } = await timesOf('year;day;time', ['2024;70;30', '2024;70;100', '2024;367;100'])
  expect(times).toEqual(['2024-03-10T00:30', '2024-03-10T01:00', null])
})

test.each([
  ['Timestamp', '45361.75', '2024-03-10T18:00', { timeUnit: 'days' }, '2024-03-10T18:00'],
  ['stamp', '45361', '1970-01-01T12:36:01', { timeUnit: 'days' }, '2024-03-10T00:00'],
  ['MESS_DATUM', '2024031018', '2024-03-10T18:00', { timeUnit: 's' }, '2034-02-20T06:50:18'],
  ['uptime', '86400000', '1972-09-27T00:00', { timeUnit: 'ms' }, '1970-01-02T00:00'],
  ['Time (EST)', '2024-01-10 12:00', '2024-01-10T12:00', { timezone: '-05:00' }, '2024-01-10T17:00'],
])('a guess is a warning that names its flag: %s', async (name, cell, guessed, options, settled) => {
  const flag = options.timeUnit ? '--time-unit' : '--timezone'
  expect(await timesOf(name, [cell])).toEqual({ times: [guessed], warnings: [expect.stringContaining(flag)] })
  expect(await timesOf(name, [cell], options)).toEqual({ times: [settled], warnings: [] })
})

test.each(['Feb 28 23:00:00', '28 Feb 23:00:00'])('the hour of %s is not taken for a year', async (cell) => {
  await expect(timesOf('time', [cell])).rejects.toThrow('--time-format')
})

test('an abbreviation with several meanings stands for the zone of --timezone, and asks for it', async () => {
  const cells = ['2024-01-10 12:00:00 CST']
  await expect(timesOf('t', cells)).rejects.toThrow(/CST.*--timezone/)
  expect((await timesOf('t', cells, { timezone: 'Asia/Shanghai' })).times).toEqual(['2024-01-10T04:00'])
})

describe('times with no date', () => {
  const days = async (...input) => (await timesOf(...input)).times.map((time) => Number(time.slice(8, 10)))

  test.each([
    ['two midnights', '18:00 23:00 04:00 12:00 20:00 02:00', [1, 1, 2, 2, 2, 3]],
    ['a straggler', '23:57 23:58 00:00 23:59 00:01 00:02', [1, 1, 2, 1, 2, 2]],
    ['newest first', '00:10 00:00 23:50', [1, 1, 31]],
    ['a long gap', '05:00 06:00 20:00', [1, 1, 1]],
    ['no order', '23:00 01:00 12:00 03:00 22:00 10:00 09:00', [1, 1, 1, 1, 1, 1, 1]],
  ])('%s', async (_, cells, expected) => {
    expect(await days('t', cells.split(' '))).toEqual(expected)
  })

  test('each device of a file that is in order of device starts on the first day', async () => {
    const cells = ['a', 'b'].flatMap((id) => ['22:00', '23:00', '00:00', '01:00'].map((time) => `${id};${time}`))
    expect(await days('id;t', cells, { by: ['id'] })).toEqual([1, 1, 2, 2, 1, 1, 2, 2])
  })

  test('dates with no year pass the new year', async () => {
    const { times } = await timesOf('t', ['31-12 23:00', '01-01 01:00'], { timeFormat: '%d-%m %H:%M' })
    expect(times).toEqual(['1972-12-31T23:00', '1973-01-01T01:00'])
  })
})

describe('the hour that repeats when clocks go back', () => {
  const utc = async (clocks, options = {}, names = 't') => {
    const cells = clocks.split(' ').map((clock) => clock.replace(/\d\d:/, '2024-11-03 $&'))
    const { times, warnings } = await timesOf(names, cells, { timezone: 'America/New_York', ...options })
    return [times.map((time) => time.slice(11)).join(' '), warnings.length]
  }

  test.each([
    ['00:30 01:00 01:30 01:00 01:30 02:00', '04:30 05:00 05:30 06:00 06:30 07:00'],
    ['02:00 01:30 01:00 01:30 01:00 00:30', '07:00 06:30 06:00 05:30 05:00 04:30'],
    ['00:00 01:00 01:00 02:00', '04:00 05:00 06:00 07:00'],
    ['00:50 01:10 01:10 01:20', '04:50 05:10 05:10 05:20'],
    ['01:10-04:00 01:40-04:00 01:10-05:00 01:40-05:00', '05:10 05:40 06:10 06:40'],
  ])('%s', async (clocks, expected) => {
    expect(await utc(clocks)).toEqual([expected, 0])
  })

  test('hourly rows of two devices are told apart by --by, and warned of without it', async () => {
    const clocks = '00:00 00:00 01:00 01:00 01:00 01:00 02:00 02:00'
    const labelled = clocks.split(' ').map((clock, i) => `${'ab'[i % 2]};${clock}`)
    expect(await utc(labelled.join(' '), { by: ['id'] }, 'id;t')).toEqual([
      '04:00 04:00 05:00 05:00 06:00 06:00 07:00 07:00',
      0,
    ])
    expect((await utc(clocks))[1]).toBe(1)
  })
})
