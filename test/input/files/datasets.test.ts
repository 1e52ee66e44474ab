import { dataset, describeWithDatasets } from '../../helpers/datasets'
import { readPath } from './support'

const complete = (rows) => rows.filter((row) => row.every(Number.isFinite)).length

describeWithDatasets('public data sets', () => {
  test('UCI air quality', async () => {
    const options = { missing: ['-200'], time: ['Date', 'Time'] }
    const { rows, columns, times, faults } = await readPath(dataset('uci-air-quality/AirQualityUCI.csv'), options)
    expect([rows.length, columns.length, complete(rows), faults]).toEqual([9357, 13, 827, []])
    expect(complete(rows.map((row) => row.toSpliced(columns.indexOf('NMHC(GT)'), 1)))).toBe(6941)
    expect([times[0], times.at(-1)]).toEqual([Date.UTC(2004, 2, 10, 18), Date.UTC(2005, 3, 4, 14)])
  })

  test.each([
    ['toa5-promice/test_raw1.txt', ['TIMESTAMP'], 4464, 38, 'RECORD'],
    ['cmapss/train_FD001.txt', [], 20_631, 26, 'c1'],
    ['skab/anomaly-free/anomaly-free.csv', ['datetime'], 9405, 8, 'Accelerometer1RMS'],
    ['tep/d00_te.dat', [], 960, 52, 'c1'],
    ['nist-strd/Longley.dat', [], 16, 7, 'y'],
    ['nist-strd/Filip.dat', [], 82, 2, 'y'],
    ['nist-strd/Wampler1.dat', [], 21, 2, 'y'],
    ['nist-strd/NoInt1.dat', [], 11, 2, 'y'],
  ])('%s', async (path, time, count, width, first) => {
    const { rows, columns, faults } = await readPath(dataset(path), { time })
    expect([rows.length, complete(rows), columns.length, columns[0], faults]).toEqual([count, count, width, first, []])
  })
})
