// How well --learn finds faults, with its defaults. Each figure comes from the files that a job wrote with --out.
const fs = require('node:fs')
const path = require('node:path')
const { gunzipSync } = require('node:zlib')
const { runJob } = require('../../dist')
const { SENSOR_NAMES, STANDARD_FAULTS, deviceNames, fleetRows } = require('../../dist/jobs/sources/plant')
const { count, range, table } = require('../support/format')
const { check } = require('../support/matrix')
const { judgeEngines, judgeServers } = require('./detection-measures')

const CMAPSS_LEARN = 60
const SKAB_LEARN = 400
const TEP_LEARN = 500
/** A test run's fault begins after this many rows. */
const TEP_HEALTHY_ROWS = 160
const FLEET = { devices: 200, rows: 2400, learn: 400, faulty: 50, fromRow: 900, toRow: 1500 }
const INCIDENT_KINDS = { offset: 'fault', drift: 'fault', stuck: 'stuck', dead: 'missing', silent: 'silent' }

const linesOf = (file) => fs.readFileSync(file, 'utf8').split(/\r?\n/).filter(Boolean)
const share = (flags) => flags.filter(Boolean).length / flags.length
const percent = (fraction) => `${(100 * fraction).toFixed(1)}%`

/** Each scored row's alarm, in order, and the incidents. `opened` has those as they stood when they opened. */
async function detect(folder, options) {
  const out = path.join(folder, 'detection')
  const opened = []
  const onIncident = (incident) => void (incident.status === 'open' && opened.push(incident))
  await runJob({ inProcess: true, rOnly: true, out, ...options }, { onIncident })
  const [header, ...rows] = linesOf(path.join(out, 'scores.csv'))
  const column = header.split(',').indexOf('alarm')
  const alarms = rows.map((line) => line.split(',')[column] === '1')
  const incidents = linesOf(path.join(out, 'incidents.jsonl')).map((line) => JSON.parse(line))
  fs.rmSync(out, { recursive: true })
  return { alarms, incidents, opened }
}

async function skabValve(datasets, folder) {
  const runs = path.join(datasets, 'skab', 'valve1')
  const [onFaulty, onHealthy, incidents] = [[], [], []]
  for (const input of fs.readdirSync(runs).map((name) => path.join(runs, name))) {
    const found = await detect(folder, {
      input,
      time: 'datetime',
      exclude: ['anomaly', 'changepoint'],
      learn: SKAB_LEARN,
    })
    const labels = linesOf(input)
      .map((line) => Number(line.split(';')[9]) === 1)
      .slice(1 + SKAB_LEARN)
    check(labels.length === found.alarms.length, `Not every row of ${input} was scored`)
    labels.forEach((faulty, i) => (faulty ? onFaulty : onHealthy).push(found.alarms[i]))
    incidents.push(found.incidents.length)
  }
  const [hits, falseAlarms] = [onFaulty, onHealthy].map((alarms) => alarms.filter(Boolean).length)
  return { f1: (2 * hits) / (hits + falseAlarms + onFaulty.length), healthy: share(onHealthy), incidents }
}

async function skabHealthy(datasets, folder) {
  const input = path.join(datasets, 'skab', 'anomaly-free', 'anomaly-free.csv')
  const { alarms, incidents } = await detect(folder, { input, time: 'datetime', learn: SKAB_LEARN })
  return { rows: alarms.length, alarms: share(alarms), incidents: incidents.length }
}

/** Each test run that the folder has, after the training run, which is stored transposed. */
async function tennesseeEastman(datasets, folder) {
  const cellsOf = (name) => linesOf(path.join(datasets, 'tep', name)).map((line) => line.trim().split(/\s+/))
  const sensors = cellsOf('d00.dat')
  const training = sensors[0].map((_, row) => sensors.map((readings) => readings[row]))
  const input = path.join(folder, 'tep.csv')
  const runs = []
  for (const name of fs.readdirSync(path.join(datasets, 'tep')).filter((file) => file.endsWith('_te.dat'))) {
    const fault = Number(name.slice(1, 3))
    fs.writeFileSync(input, [...training, ...cellsOf(name)].map((cells) => `${cells}\n`).join(''))
    const { alarms, incidents } = await detect(folder, { input, learn: TEP_LEARN })
    runs.push({ fault, alarms: share(alarms.slice(fault === 0 ? 0 : TEP_HEALTHY_ROWS)), incidents: incidents.length })
  }
  return runs
}

async function servers(datasets, folder) {
  const input = path.join(folder, 'server.csv')
  const runs = []
  for (const name of fs.readdirSync(path.join(datasets, 'servers')).filter((file) => file.endsWith('.csv.gz'))) {
    const file = path.join(datasets, 'servers', name)
    const labels = JSON.parse(fs.readFileSync(file.replace(/csv\.gz$/, 'labels.json'), 'utf8'))
    fs.writeFileSync(input, gunzipSync(fs.readFileSync(file)))
    const firstMs = 1000 * Number.parseFloat(linesOf(input)[1])
    const { alarms, incidents } = await detect(folder, { input, time: 'time', learn: labels.learn })
    const spans = incidents.map(({ start, rows }) => {
      const first = Math.round((Date.parse(start) - firstMs) / 1000 / labels.step)
      return [first, first + rows]
    })
    runs.push({ ...labels, rows: labels.learn + alarms.length, incidents: spans })
  }
  return judgeServers(runs)
}

/** One job for all engines, with a cycle to the hour. */
async function cmapss(datasets, folder) {
  const cycles = linesOf(path.join(datasets, 'cmapss', 'train_FD001.txt')).map((line) => line.trim().split(' '))
  const lives = new Map(cycles.map(([engine, cycle]) => [engine, Number(cycle)]))
  const hourOf = (cycle) => new Date(Date.UTC(2024, 0, 1, cycle)).toISOString()
  const header = ['engine', 'time', ...cycles[0].slice(2).map((_, j) => `c${j + 3}`)]
  const lines = cycles.sort((a, b) => a[1] - b[1]).map((cells) => cells.with(1, hourOf(Number(cells[1]))))
  const input = path.join(folder, 'engines.csv')
  fs.writeFileSync(input, [header, ...lines].map((cells) => `${cells}\n`).join(''))
  const { opened } = await detect(folder, { input, time: 'time', by: ['engine'], learn: CMAPSS_LEARN })
  return judgeEngines(
    Array.from(lives, ([engine, life]) => {
      const first = opened.find(({ key, kind }) => key === engine && kind !== 'silent')
      const startCycle = (Date.parse(first?.start) - Date.parse(hourOf(0))) / 3_600_000
      return { cycles: life, warnedAt: startCycle + first?.rows - 1 }
    }),
  )
}

const FAULT_KINDS = STANDARD_FAULTS.map(({ kind }) => kind)

/** Each kind of fault is planted on each of the sensors that move, in turn. */
function plantedFaults() {
  const sensors = SENSOR_NAMES.filter((name) => name !== 'valve_position')
  return deviceNames(FLEET.devices)
    .slice(0, FLEET.faulty)
    .map((device, i) => {
      const kind = FAULT_KINDS[i % FAULT_KINDS.length]
      const sensor = kind === 'silent' ? null : sensors[i % sensors.length]
      return { device, kind, sensor, fromRow: FLEET.fromRow + i, toRow: FLEET.toRow + i }
    })
}

async function simulatedFleet(folder) {
  const faults = plantedFaults()
  const devices = deviceNames(FLEET.devices)
  const rounds = fleetRows(devices, 18, faults)
  const input = path.join(folder, 'fleet.csv')
  const timeOf = (row) => Date.UTC(2024, 0, 1) + 1000 * row
  fs.writeFileSync(input, `time,device,${SENSOR_NAMES}\n`)
  for (let row = 0; row < FLEET.rows; row++) {
    const time = new Date(timeOf(row)).toISOString()
    const lines = rounds.next().value.map((values, i) => {
      const cells = Array.from(values, (value) => (Number.isNaN(value) ? '' : value.toPrecision(9)))
      return cells.some(Boolean) ? `${time},${devices[i]},${cells}\n` : ''
    })
    fs.appendFileSync(input, lines.join(''))
  }
  const { incidents, opened } = await detect(folder, { input, time: 'time', by: ['device'], learn: FLEET.learn })
  fs.rmSync(input)

  const isDuring = ({ key, start }, { device, fromRow, toRow }) =>
    key === device && Date.parse(start) < timeOf(toRow) && Date.parse(start) > timeOf(fromRow - 10)
  const kinds = FAULT_KINDS.map((kind) => {
    const planted = faults.filter((fault) => fault.kind === kind)
    const delays = planted.flatMap((fault) => {
      const [first, ...more] = incidents.filter((incident) => isDuring(incident, fault))
      if (first?.kind !== INCIDENT_KINDS[kind] || more.length > 0 || (first.sensors[0] ?? null) !== fault.sensor)
        return []
      return (Date.parse(first.start) - timeOf(fault.fromRow)) / 1000 + opened.find(({ id }) => id === first.id).rows
    })
    return { kind, planted: planted.length, delays }
  })
  return {
    kinds,
    healthyRows: FLEET.devices * (FLEET.rows - FLEET.learn) - FLEET.faulty * (FLEET.toRow - FLEET.fromRow),
    falseIncidents: incidents.filter((incident) => !faults.some((fault) => isDuring(incident, fault))).length,
  }
}

async function measure({ folder }) {
  const datasets = process.env.TSQR_DATASETS
  const published = datasets && {
    servers: await servers(datasets, folder),
    engines: await cmapss(datasets, folder),
    valve: await skabValve(datasets, folder),
    healthy: await skabHealthy(datasets, folder),
    tep: await tennesseeEastman(datasets, folder),
  }
  return { published: published || null, fleet: await simulatedFleet(folder) }
}

function describeHostsAndWear({ servers, engines }) {
  return table(
    ['Data', 'Measure', 'Result'],
    [
      ['Servers', `Events announced, of ${servers.events}`, percent(servers.announced)],
      ['', 'Healthy rows inside an incident', percent(servers.inside)],
      ['', 'False incidents for each device and day', servers.falsePerDay.toFixed(2)],
      ['C-MAPSS', 'Engines warned 20 or more cycles before failure', engines.inTime],
      ['', 'Warned with over 150 cycles and half their life left', engines.tooSoon],
      ['', 'Median cycles of warning', engines.medianLead],
    ],
  )
}

function describePublished({ valve, healthy, tep }) {
  const runsWith = (incidents) => valve.incidents.filter((found) => found === incidents).length
  const others = valve.incidents.length - runsWith(0) - runsWith(1)
  return table(
    ['Data', 'Rows in alarm', 'Incidents'],
    [
      [
        `SKAB \`valve1\`, ${valve.incidents.length} runs`,
        `F1 ${valve.f1.toFixed(3)}, with ${percent(valve.healthy)} of healthy rows`,
        `one in ${runsWith(1)} runs, none in ${runsWith(0)}${others > 0 ? `, more in ${others}` : ''}`,
      ],
      ['SKAB `anomaly-free`', `${percent(healthy.alarms)} of ${count(healthy.rows)}`, healthy.incidents],
      ...tep.map(({ fault, alarms, incidents }) => [
        `Tennessee Eastman, ${fault === 0 ? 'no fault' : `fault ${fault}`}`,
        `${percent(alarms)}${fault === 0 ? '' : ' of faulty rows'}`,
        incidents,
      ]),
    ],
  )
}

function describe({ published, fleet }) {
  const kinds = fleet.kinds.map(({ kind, planted, delays }) => [
    kind,
    `${delays.length} of ${planted}`,
    kind === 'silent' || delays.length === 0 ? '' : range(delays, count),
  ])
  return `${published ? `${describeHostsAndWear(published)}\n\n${describePublished(published)}` : 'TSQR_DATASETS was not set, so the public data sets were not run.'}

${table(['Planted in the simulated fleet', 'One incident, on the right sensor', 'Rows until it opened'], kinds)}

False incidents in its ${count(fleet.healthyRows)} healthy rows: ${fleet.falseIncidents}.`
}

module.exports = { runs: 1, measure, describe }
