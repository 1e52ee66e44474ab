import { readFileSync, readdirSync } from 'node:fs'
import { gunzipSync } from 'node:zlib'
import { judgeEngines, judgeServers } from '../../../bench/experiments/detection-measures'
import { dataset, describeWithDatasets } from '../../helpers/datasets'
import { readLines } from '../support'
import { learning, observeAll, published } from './support'

const cellsOf = (path, separator) =>
  readLines(path)
    .filter(Boolean)
    .map((line) => line.trim().split(separator))

function observeTable(table, rows) {
  const columns = table[0].map((_, j) => `c${j + 1}`)
  const observed = table.map((cells, row) => ({ timeMs: NaN, row, columns, values: cells.map(Number) }))
  return observeAll(observed, learning({ rows })(''))
}

const observeSkab = (table) =>
  observeTable(
    table.map((cells) => cells.slice(1, 9)),
    400,
  )

describeWithDatasets('--learn with its defaults', () => {
  test("finds SKAB's closed valve", () => {
    const rows = Array.from({ length: 16 }, (_, run) => cellsOf(`skab/valve1/${run}.csv`, ';').slice(1)).flatMap(
      (table) =>
        observeSkab(table).scores.flatMap((score, i) =>
          score ? { alarm: score.alarm, faulty: table[i][9] === '1.0' } : [],
        ),
    )
    const count = (alarm, faulty) => rows.filter((row) => row.alarm === alarm && row.faulty === faulty).length
    const [hits, misses, falseAlarms] = [count(true, true), count(false, true), count(true, false)]
    expect((2 * hits) / (2 * hits + misses + falseAlarms)).toBeGreaterThanOrEqual(0.845)
    expect(falseAlarms / (falseAlarms + count(false, false))).toBeLessThanOrEqual(0.0375)
  })

  test('announces most events on servers, and little else', () => {
    const names = readdirSync(dataset('servers')).filter((name) => name.endsWith('.csv.gz'))
    const servers = names.map((name) => {
      const labels = JSON.parse(readFileSync(dataset(`servers/${name.replace('.csv.gz', '.labels.json')}`), 'utf8'))
      const [header, ...lines] = gunzipSync(readFileSync(dataset(`servers/${name}`)))
        .toString()
        .trim()
        .split('\n')
      const columns = header.split(',').slice(1)
      const monitor = learning({ rows: labels.learn })('')
      const records = published(() => {
        lines.forEach((line, row) => {
          const [seconds, ...values] = line.split(',').map(Number)
          monitor.observe({ timeMs: 1000 * seconds, row, columns, values })
        })
        monitor.updateIncidents()
      })
      const spans = new Map(records.map(({ id, firstRow, rows }) => [id, [firstRow, firstRow + rows]]))
      return { ...labels, rows: lines.length, incidents: [...spans.values()] }
    })
    const { announced, inside, falsePerDay } = judgeServers(servers)
    expect(announced).toBeGreaterThanOrEqual(0.55)
    expect(inside).toBeLessThanOrEqual(0.05)
    expect(falsePerDay).toBeLessThanOrEqual(0.25)
  }, 120_000)

  test("warns of C-MAPSS's wear in time, and not too soon", () => {
    const table = cellsOf('cmapss/train_FD001.txt', ' ')
    const engines = Array.from({ length: 100 }, (_, i) => {
      const cycles = table.filter(([engine]) => Number(engine) === i + 1).map((cells) => cells.slice(2))
      return { cycles: cycles.length, warnedAt: observeTable(cycles, 60).opened.at(0)?.at + 1 }
    })
    const { inTime, tooSoon } = judgeEngines(engines)
    expect(inTime).toBeGreaterThanOrEqual(90)
    expect(tooSoon).toBeLessThanOrEqual(5)
  })

  test("is quiet on SKAB's healthy pump", () => {
    const table = cellsOf('skab/anomaly-free/anomaly-free.csv', ';').slice(1)
    const { alarmShare, opened } = observeSkab(table)
    expect(alarmShare(400)).toBeLessThanOrEqual(0.0125)
    expect(opened.length).toBeLessThanOrEqual(2)
  })

  test.each([
    ['d00_te', 500, 0, 0.0025],
    ['d01_te', 660, 0.99, 1],
    ['d04_te', 660, 0.99, 1],
    ['d11_te', 660, 0.985, 1],
  ])('on Tennessee Eastman %s, the share of alarms from row %d is from %d to %d', (name, from, least, most) => {
    const sensors = cellsOf('tep/d00.dat', /\s+/)
    const training = sensors[0].map((_, row) => sensors.map((readings) => readings[row]))
    const { alarmShare, opened } = observeTable([...training, ...cellsOf(`tep/${name}.dat`, /\s+/)], 500)
    const share = alarmShare(from)
    expect(opened).toHaveLength(Math.ceil(least))
    expect(share).toBeGreaterThanOrEqual(least)
    expect(share).toBeLessThanOrEqual(most)
  })
})
