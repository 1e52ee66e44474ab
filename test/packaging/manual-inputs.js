// Made-up files and topics with the names and shapes that the manual's commands expect.
const { writeFileSync } = require('node:fs')
const { join } = require('node:path')
const { gzipSync } = require('node:zlib')

const START_MS = Date.parse('2024-03-02T00:00:00Z')
const READINGS = Array.from({ length: 400 }, (_, i) => ({
  timeMs: START_MS + 10_000 * (i >> 1),
  time: new Date(START_MS + 10_000 * (i >> 1)).toISOString(),
  device: `pump-${i % 2}`,
  flow: (36 + Math.sin(i)).toFixed(3),
  head: (52 + Math.sin(i * i)).toFixed(3),
}))

const table = (header, lineOf) => `${[header, ...READINGS.map(lineOf)].filter(Boolean).join('\n')}\n`

function writeFiles(folder) {
  const files = {
    'pumps.csv': table('time,device,flow,head', (r) => [r.time, r.device, r.flow, r.head].join()),
    'AirQualityUCI.csv': table(
      'Date;Time;CO(GT);NMHC(GT);T',
      (r) => `13/03/2004;${r.time.slice(11, 19)};${r.flow}1;-200;${r.head}1`,
    ),
    'logger.dat.gz': gzipSync(table('TIMESTAMP,flow,head', (r) => [r.time, r.flow, r.head].join())),
    'engines.txt': table('', (r, i) => [1 + (i % 2), 1 + (i >> 1), r.flow, r.head].join(' ')),
    'influx-export.csv': table('_time,_field,_value', (r) => [r.time, r.device, r.flow].join()),
  }
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content)
}

async function writeTopics(log) {
  const samples = READINGS.flatMap(({ time, device, ...values }) =>
    ['flow', 'head'].map((sensor) => JSON.stringify({ time, device, sensor, value: Number(values[sensor]) })),
  )
  const lines = READINGS.map((r) => `pump,host=${r.device} flow=${r.flow},head=${r.head} ${r.timeMs}000000`)
  for (const [topic, values] of Object.entries({ telemetry: samples, pumps: samples, telegraf: lines, T: lines })) {
    await log.ensureTopics([{ name: topic, partitions: 1, retentionMs: null }])
    await log.append(values.map((value) => ({ topic, partition: 0, key: null, value: Buffer.from(value) })))
  }
}

module.exports = { writeFiles, writeTopics }
