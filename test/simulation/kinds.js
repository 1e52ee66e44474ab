// The kinds of scenario. Each draws its own job and input, and judges its own output.
const { checkOutput, checkSameBytes, unreclaimed } = require('./check')
const { checkFleet } = require('./fleet/check')
const { checkFleetReplay } = require('./fleet/check-replay')
const { giveOrders } = require('./fleet/orders')
const { produceFleet } = require('./fleet/producer')
const { drawFleetScenario } = require('./fleet/scenario')
const { paneRules } = require('./model')
const { produce } = require('./producer')
const { drawScenario } = require('./scenario')
const { checkSenders, drawSendersScenario, produceSenders } = require('./senders')

const FLEET_PATIENCE_MS = 20_000

const matrix = { draw: drawScenario, produce, check: checkOutput, checkReplay: checkSameBytes, isDrained, unreclaimed }

const KINDS = {
  matrix,
  senders: { ...matrix, draw: drawSendersScenario, produce: produceSenders, check: checkSenders },
  fleet: {
    draw: drawFleetScenario,
    produce: (...all) => giveOrders(produceFleet(...all), ...all),
    check: checkFleet,
    checkReplay: checkFleetReplay,
    isDrained: isFleetDrained,
    unreclaimed: (world, run) => ['q-blocks', 'factors'].filter((channel) => world.kept(run, channel).length > 0),
  },
}

function kindOf(seed) {
  if (seed % 4 === 3) return 'fleet'
  return seed % 20 === 1 ? 'senders' : 'matrix'
}

/** Whether a live run has read all its input, closed every window, and passed every record on. */
function isDrained(world, run) {
  const locals = world.input.map((_, partition) => world.checkpoint(run, 'local', partition))
  const highestMs = Math.max(...locals.map((checkpoint) => checkpoint?.local?.eventTimeMs ?? -Infinity))
  const closingMs = paneRules(run.settings).paneOf(highestMs) + run.settings.windowMs
  if (locals.some((checkpoint) => (checkpoint?.local?.watermark ?? -Infinity) < closingMs)) return false
  if (locals.some((checkpoint) => checkpoint?.local?.windows.length > 0)) return false
  if (world.input.some(({ unmarked }) => unmarked.size > 0)) return false
  if (world.checkpoint(run, 'reduce', 0)?.reduce.waiting.length > 0) return false

  const isTaken = (stage, channel) => (stored, partition) => {
    const positions = world.checkpoint(run, stage.name, partition % run.taskCount(stage, Infinity))?.positions ?? []
    const position = positions.find((one) => one.channel === channel && one.partition === partition)
    const next = position?.[channel === 'row-scores' ? 'restoreFrom' : 'processedTo']
    return (next ?? run.startOffset({ channel, partition })) > (stored.committed().at(-1)?.offset ?? -1)
  }
  // Scores are merged only while every partition has one, so those of late rows wait for the next seal.
  return run.stages.every((stage) =>
    stage.reads
      .filter((channel) => channel !== 'factors')
      .every((channel) => {
        const partitions = world.broker.topics.get(run.topic(channel))
        return channel === 'row-scores'
          ? partitions.slice(0, run.manifest.startOffsets.length).some(isTaken(stage, channel))
          : partitions.every(isTaken(stage, channel))
      }),
  )
}

/** A fleet is drained when its output is right. After long enough it counts as drained anyway, so that the check says why not. */
async function isFleetDrained(world, run, facts, waitedMs) {
  if (waitedMs % 500 !== 0) return false
  try {
    await checkFleet(world, run, facts, () => {})
    return true
  } catch {
    return waitedMs >= FLEET_PATIENCE_MS
  }
}

module.exports = { KINDS, kindOf }
