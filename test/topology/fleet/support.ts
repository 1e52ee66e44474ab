// A fleet's real stages over the in-process log, reading JSON records that a test has put on a topic.
import { parseOptions } from '../../../src/config/options'
import { openServices } from '../../../src/drivers/services'
import { Session } from '../../../src/jobs/session'
import { topicJob } from '../../../src/jobs/sources/topic'
import { toRows } from '../../../src/kernels/matrix'
import { loadKernels } from '../../../src/kernels/variants'
import { readAll } from '../../../src/log/cursor'
import { deviceQRowsFormat, deviceResultFormat } from '../../../src/serde/records/fleet'
import { lateQFormat, latePartsFormat } from '../../../src/serde/records/late'
import { deadLetterFormat } from '../../../src/serde/records/published'
import { silentLogger as logger } from '../../../src/support/logger'

/** A whole number of hours, in the past. */
export const T0 = 1_700_002_800_000
export const LONG = { by: 'device', pivot: 'sensor', value: 'value', time: 'time' }

export function sample(device, seconds, sensor, value) {
  return { device, time: T0 + Math.round(1000 * seconds), sensor, value }
}

export async function publish(log, topic, partitions) {
  await log.ensureTopics([{ name: topic, partitions: partitions.length, retentionMs: null }])
  const records = partitions.flatMap((values, partition) =>
    values.map((value) => ({ topic, partition, key: null, value: Buffer.from(JSON.stringify(value)) })),
  )
  if (records.length > 0) await log.append(records)
}

/** A run's windows in order of key and time, each with its `a`, `q` and `times`; its late parts; and its dead letters. */
export async function outputOf(log, run) {
  const read = async (channel, format) => {
    const values = []
    for (let partition = 0; partition < ((await log.partitionCount(run.topic(channel))) ?? 0); partition++) {
      for await (const records of readAll(log, run.at({ channel, partition })))
        values.push(...records.map(({ value }) => format.decode(value)))
    }
    return values
  }
  const qRows = await read('q', deviceQRowsFormat)
  const windows = (await read('results', deviceResultFormat)).map((result) => {
    const own = qRows.filter(({ key, window }) => key === result.key && window === result.window)
    const rowsOf = (field) => own.flatMap((rows) => (rows[field] ? toRows(rows[field]) : []))
    return { ...result, a: rowsOf('input'), q: rowsOf('matrix'), times: own.flatMap(({ times }) => [...times]) }
  })
  // The sort is stable, so it leaves each device's windows as they were published.
  windows.sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key))
  const pieces = (await read('late-q', lateQFormat)).flatMap(({ pieces }) => pieces)
  const late = (await read('late', latePartsFormat)).flatMap(({ parts }) => parts)
  const lateRows = pieces.flatMap(({ key, times, input }) =>
    Array.from(times, (time, i) => ({ key, time, cells: input && toRows(input)[i] })),
  )
  return { windows, late, lateRows, letters: await read('dead-letters', deadLetterFormat) }
}

export async function runFleet(partitions, given) {
  const services = await openServices({ inProcess: true }, logger, true)
  try {
    await publish(services.log, 'samples', partitions)
    const options = parseOptions({ topic: 'samples', once: true, partitions: 2, ...given })
    const context = { options, logger, signal: new AbortController().signal, ...services }
    const spec = await topicJob('samples', null, context)
    const session = new Session(spec, context, null, loadKernels().kernels)
    await session.tasks.run(context.signal)
    return { ...(await outputOf(services.log, spec.run)), totals: session.totals }
  } finally {
    await services.close()
  }
}
