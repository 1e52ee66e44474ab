// Detection through steps of a device's clock, on real Kafka.
import { readIncidents } from '../../src'
import {
  CLOCK_STEPS,
  PLAIN_FIELDS,
  byDevice,
  clockOf,
  collect,
  publishRounds,
  range,
  roundsOf,
} from '../helpers/fleet-feeds'
import { kafkaJobs } from '../helpers/jobs'
import { gaussian, seededRandom } from '../helpers/matrices'

const jobs = kafkaJobs()
const [LEARNT, STEP_AT, FAULT_ROUNDS, ROUNDS] = [120, 150, 15, 300]

/** Three sensors and a counter follow one load. The counter goes by the true time, whatever the clock says. */
function pump(key, seed, step, faultAt, clock = clockOf(step, STEP_AT)) {
  const random = seededRandom(seed)
  let litres = 0
  const cellsOf = (round) => {
    const load = gaussian(random)
    const [flow, head, power, rise] = [1, 2, 3, 1].map((gain) => 50 + gain * load + gaussian(random) / 10)
    const isFaulty = round >= faultAt && round < faultAt + FAULT_ROUNDS
    return { flow, head: head + (isFaulty ? 5 : 0), power, litres: (litres += 10 * rise) }
  }
  return { key, clock, faultAt, rounds: roundsOf(key, range(0, ROUNDS), cellsOf, { clock }) }
}

/** One with no fault, one whose fault comes ten rounds after the step, and one whose fault comes once all steps are over. */
const pumpsWith = (step) => [Infinity, STEP_AT + 10, STEP_AT + 70].map((at, i) => pump(`${step} ${i}`, i, step, at))
const STEPS = Object.keys(CLOCK_STEPS)

async function expectOnlyTheFaults(pumps, partitionOf) {
  const topic = jobs.name('steps')
  const rounds = pumps.flatMap((one) => one.rounds)
  await publishRounds(jobs.log, topic, rounds, { partitions: 2, partitionOf })
  await jobs.run({ topic, ...PLAIN_FIELDS, window: '10m', rate: 'litres', learn: `${LEARNT}`, once: true })
  const incidents = await collect(readIncidents({ ...jobs.connection, job: topic }))
  const found = incidents.map(({ key, kind, status, sensors, start }) => ({
    key,
    kind,
    status,
    sensor: sensors[0],
    start,
  }))
  const planted = pumps
    .filter(({ faultAt }) => faultAt < ROUNDS)
    .map(({ key, clock, faultAt }) => ({
      key,
      kind: 'fault',
      status: 'recovered',
      sensor: 'head',
      start: new Date(clock(faultAt)).toISOString(),
    }))
  const byKey = (a, b) => a.key.localeCompare(b.key)
  expect(found.sort(byKey)).toEqual(planted.sort(byKey))
}

test.each([
  ['keyed', byDevice],
  ['spread over the partitions', (record) => record],
])('among devices that are %s, each planted fault is reported, and no step is', async (_, partitionOf) => {
  await expectOnlyTheFaults([...STEPS, null].flatMap(pumpsWith), partitionOf)
})

test.each(STEPS)('the same holds when most of the clocks are %s at once', async (step) => {
  await expectOnlyTheFaults([...pumpsWith(step), pump('right', 0, null, Infinity)], byDevice)
})

test('a counter keeps its rate, and is not missed, when its device begins to report less often', async () => {
  const slowed = (round) => clockOf()(round < STEP_AT ? round : STEP_AT + 5 * (round - STEP_AT))
  const { rounds, ...rest } = pump('slowed', 0, null, Infinity, slowed)
  const litresAt = (round) => rounds[round].samples.at(-1)
  const before = litresAt(STEP_AT).value
  for (const round of range(STEP_AT, ROUNDS)) litresAt(round).value = before + 5 * (litresAt(round).value - before)
  await expectOnlyTheFaults([{ ...rest, rounds }], byDevice)
})
