// A fleet's samples on a topic, and the checks of what is made of them.
const fs = require('node:fs')
const { readAll } = require('../../dist/log/cursor')
const { deviceQRowsFormat, deviceResultFormat } = require('../../dist/serde/records/fleet')
const { PARTITIONS } = require('./cluster')
const { check } = require('./matrix')

const SENSORS = Array.from({ length: 12 }, (_, j) => `sensor_${String(j + 1).padStart(2, '0')}`)
const START_MS = 1_700_000_040_000
const WINDOW_MS = 60_000
const DEVICES_PER_APPEND = 2000
const FLEET_OPTIONS = { by: 'device', pivot: 'sensor', value: 'value', time: 'time', window: '1m' }

/** Three decimals, as a sensor gives, and a function of its place so that any cell can be checked. */
function valueOf(device, tick, sensor) {
  const hash = Math.imul(Math.imul(device + 1, 0x9e3779b1) ^ Math.imul(tick * 12 + sensor + 1, 0x85ebca6b), 0xc2b2ae35)
  return (10_000 * sensor + ((hash >>> 12) % 10_000)) / 1000
}

class TestFleet {
  /** Two more ticks follow the whole windows, so that these close by the devices' own time. */
  constructor({ devices, windows, intervalMs }) {
    const rowsPerWindow = WINDOW_MS / intervalMs
    const ticks = windows * rowsPerWindow + 1 + Math.ceil(2000 / intervalMs)
    Object.assign(this, {
      devices,
      windows,
      intervalMs,
      rowsPerWindow,
      ticks,
      samples: devices * ticks * SENSORS.length,
    })
  }

  /** `form` is `keyed`; `unkeyed`, which deals the records out in turn; or `telegraf`, which has a line for each row. */
  async publish({ log }, topic, form = 'keyed') {
    let dealt = 0
    for (let tick = 0; tick < this.ticks; tick++) {
      for (let first = 0; first < this.devices; first += DEVICES_PER_APPEND) {
        const records = []
        for (let device = first; device < Math.min(this.devices, first + DEVICES_PER_APPEND); device++) {
          const key = form === 'unkeyed' ? null : Buffer.from(`pump-${device}`)
          for (const text of this.textsOf(device, tick, form)) {
            records.push({ topic, partition: (key ? device : dealt++) % PARTITIONS, key, value: Buffer.from(text) })
          }
        }
        await log.append(records)
      }
    }
  }

  textsOf(device, tick, form) {
    const timeMs = START_MS + tick * this.intervalMs
    const each = (text) => SENSORS.map((sensor, j) => text(sensor, valueOf(device, tick, j)))
    if (form === 'csv') return [`${timeMs},pump-${device},${each((_, value) => value)}`]
    if (form === 'telegraf')
      return [`pump,host=pump-${device} ${each((sensor, value) => `${sensor}=${value}`)} ${timeMs}000000`]
    return each((sensor, value) => `{"time":${timeMs},"device":"pump-${device}","sensor":"${sensor}","value":${value}}`)
  }

  writeCsv(file) {
    fs.writeFileSync(file, `time,device,${SENSORS}\n`)
    for (let tick = 0; tick < this.ticks; tick++) {
      const lines = Array.from({ length: this.devices }, (_, device) => this.textsOf(device, tick, 'csv'))
      fs.appendFileSync(file, `${lines.join('\n')}\n`)
    }
  }

  /** Every whole window must be there once, with QR = A. `results` and `qs` give { key, window, data } for R and Q. */
  async checkFactors(results, qs) {
    const { rowsPerWindow: m, windows, devices } = this
    const n = SENSORS.length
    const k = Math.min(m, n)
    const isWhole = (window) => window < START_MS + windows * WINDOW_MS
    const factors = new Map()
    for await (const { key, window, data } of results) {
      check(!factors.has(`${key}/${window}`), `${key} has a window twice`)
      if (isWhole(window)) factors.set(`${key}/${window}`, data.slice(0, k * n))
    }
    check(factors.size === devices * windows, `there are ${factors.size} windows, not ${devices * windows}`)
    for await (const { key, window, data: q } of qs) {
      if (!isWhole(window)) continue
      const r = factors.get(`${key}/${window}`)
      check(factors.delete(`${key}/${window}`), `${key} has a Q twice`)
      const [device, firstTick] = [Number(key.slice(5)), (window - START_MS) / this.intervalMs]
      for (let cell = 0; cell < m * n; cell++) {
        const [i, j] = [Math.floor(cell / n), cell % n]
        let sum = 0
        for (let l = 0; l < k; l++) sum += q[i * k + l] * r[l * n + j]
        check(Math.abs(sum - valueOf(device, firstTick + i, j)) < 1e-11, 'QR is not A')
      }
    }
    check(factors.size === 0, `${factors.size} windows have no Q`)
  }

  checkRun(log, run) {
    const result = ({ value }) => {
      const { key, window, analysis } = deviceResultFormat.decode(value)
      return { key, window, data: analysis.r.data }
    }
    const q = ({ value }) => {
      const { key, window, matrix } = deviceQRowsFormat.decode(value)
      return { key, window, data: matrix.data }
    }
    return this.checkFactors(recordsOf(log, run.topic('results'), result), recordsOf(log, run.topic('q'), q))
  }
}

async function* recordsOf(log, topic, convert) {
  for (let partition = 0; partition < (await log.partitionCount(topic)); partition++) {
    for await (const records of readAll(log, { topic, partition })) yield* records.map(convert)
  }
}

module.exports = { FLEET_OPTIONS, SENSORS, TestFleet, recordsOf }
