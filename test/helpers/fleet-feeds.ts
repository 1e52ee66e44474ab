// Devices that send a round of samples every ten seconds, and what may happen to their clocks and their sending.

const PERIOD_MS = 10_000
/** A whole number of hours, in the past. */
const START_MS = Date.UTC(2012, 0, 1)
const HOUR_MS = 3_600_000

export const range = (from, to) => Array.from({ length: to - from }, (_, i) => from + i)

/** By how much a clock is wrong, this many rounds after its step. */
export const CLOCK_STEPS = {
  'ten years ahead for three minutes': (rounds) => (rounds < 18 ? 87_600 * HOUR_MS : 0),
  'reset to 1970': (_, stepAt) => -START_MS - stepAt * PERIOD_MS,
  'an hour back': () => -HOUR_MS,
  'an hour ahead for a while': (rounds) => (rounds < 50 ? HOUR_MS : 0),
}

/** The device's time in each round, with a step in the round `stepAt`. */
export function clockOf(step = null, stepAt = 0) {
  return (round) =>
    START_MS + round * PERIOD_MS + (step && round >= stepAt ? CLOCK_STEPS[step](round - stepAt, stepAt) : 0)
}

/**
 * A device's rounds, as `{ key, sentAt, samples }`, and each sample as `{ timeMs, column, value }`.
 * `cellsOf` gives a round's values by column, and `sentAt` the round in which it reaches Kafka.
 */
export function roundsOf(
  key,
  rounds,
  cellsOf,
  { clock = clockOf(), sentAt = (round) => round, jitter = () => 0 } = {},
) {
  return rounds.map((round) => ({
    key,
    sentAt: sentAt(round),
    samples: Object.entries(cellsOf(round)).map(([column, value]) => ({
      timeMs: clock(round) + jitter(),
      column,
      value,
    })),
  }))
}

const ENCODERS = {
  plain: (key, { timeMs, column, value }) => JSON.stringify({ device: key, time: timeMs, sensor: column, value }),
  telegraf: (key, { timeMs, column, value }) => `${column.replace('.', `,host=${key} `)}=${value} ${timeMs}000000`,
  prometheus: (key, { timeMs, column, value }) =>
    JSON.stringify({
      timestamp: new Date(timeMs).toISOString(),
      value: `${value}`,
      name: column,
      labels: { __name__: column, instance: key },
    }),
}
export const PLAIN_FIELDS = { by: 'device', pivot: 'sensor', value: 'value', time: 'time' }

/** A sample to a record, with no keys. `partitionOf` gets each record's number, and its device. */
export async function publishRounds(log, topic, rounds, { format = 'plain', partitions, partitionOf }) {
  await log.ensureTopics([{ name: topic, partitions, retentionMs: null }])
  const records = rounds
    .toSorted((a, b) => a.sentAt - b.sentAt)
    .flatMap(({ key, samples }) => samples.map((sample) => ({ key, text: ENCODERS[format](key, sample) })))
    .map(({ key, text }, i) => ({
      topic,
      partition: partitionOf(i, key) % partitions,
      key: null,
      value: Buffer.from(text),
    }))
  for (let from = 0; from < records.length; from += 5000) await log.append(records.slice(from, from + 5000))
}

/** As a producer that keys its records would choose. */
export const byDevice = (_, key) => [...key].reduce((sum, letter) => sum + letter.charCodeAt(0), 0)

export async function collect(items) {
  const all = []
  for await (const item of items) all.push(item)
  return all
}
