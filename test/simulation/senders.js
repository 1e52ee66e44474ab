// Producers that each have a partition, through wrong clocks, stalls and a frozen broker. None of that may lose a row.
const assert = require('node:assert/strict')
const { checkOutput, lettersOf } = require('./check')
const { recordOf } = require('./producer')
const { drawScenario, settingsWith } = require('./scenario')

const PERIOD_MS = 250
const IDLE_MS = 2500
const BUSY_IDLE_MS = 6000

function drawSendersScenario(random) {
  const base = drawScenario(random)
  const { blockRows, fanIn, rootBlocks } = base.settings
  const time = { windowMs: 1000, graceMs: random.pick([0, 300]), maxSkewMs: 60_000 }
  return {
    ...base,
    settings: settingsWith({ ...time, blockRows: 10 * blockRows, fanIn, rootBlocks }),
    sessions: random.pick([['live'], ['live'], ['keep-open', 'live'], ['live', 'once']]),
    idleMs: IDLE_MS,
    busyIdleMs: BUSY_IDLE_MS,
    input: {
      ticks: random.between(20, 45),
      rowsPerTick: random.pick([1, 4, 12]),
      behindMs: random.pick([0, 0, 86_400_000]),
      aheadMs: random.pick([9000, 15_000, -9000]),
      wrongClock: random.pick(['none', 'one row', 'one sender in eleven', 'pairs of rows', 'all for a while']),
      mishap: random.pick(['none', 'stall', 'frozen broker']),
    },
  }
}

async function produceSenders(world, { settings, input }, random) {
  const { timeline, broker } = world
  // By then the stalled partition has been busy.
  const stallAtMs = timeline.nowMs + 4000
  const frozenMs = input.mishap === 'frozen broker' ? random.between(2500, 4000) : 0
  const backAtMs = stallAtMs + (input.mishap === 'none' ? 0 : frozenMs + random.between(1000, BUSY_IDLE_MS - 1000))
  timeline.after(4000, () => (broker.frozenUntilMs = stallAtMs + frozenMs))
  const wrongRow = random.between(0, input.ticks * input.rowsPerTick)
  const isWrong = {
    none: () => false,
    'one row': (row) => row === wrongRow,
    'one sender in eleven': (row) => row % 11 === wrongRow % 11,
    'pairs of rows': (row) => row % 8 >= 6,
    'all for a while': (row) => row >= wrongRow && row < wrongRow + 20,
  }[input.wrongClock]
  const held = world.input.map(() => [])

  for (let tick = 0; tick < input.ticks || timeline.nowMs < backAtMs + PERIOD_MS; tick++) {
    for (const [partition, records] of held.entries()) {
      const rows = Array.from({ length: input.rowsPerTick }, (_, i) => ({
        timeMs: timeline.nowMs - input.behindMs + (isWrong(tick * input.rowsPerTick + i) ? input.aheadMs : 0),
        values: [random.fraction(), random.fraction()],
      }))
      records.push(...(random.chance(0.5) ? [rows] : rows.map((row) => [row])))
      if (timeline.nowMs >= stallAtMs && timeline.nowMs < (partition === 0 ? backAtMs : stallAtMs + frozenMs)) continue
      for (const some of records.splice(0)) world.input[partition].append(recordOf(some, settings))
    }
    await timeline.sleep(PERIOD_MS)
  }
  world.tally(`senders with ${input.wrongClock === 'none' ? 'right clocks' : `${input.wrongClock} out of step`}`)
  if (input.mishap !== 'none') world.tally(input.mishap)
}

async function checkSenders(world, run, facts) {
  await checkOutput(world, run, facts)
  assert.equal(lettersOf(world, run).at(0), undefined, `A row was lost to its time: ${lettersOf(world, run)[0]}.`)
}

module.exports = { checkSenders, drawSendersScenario, produceSenders }
