// Orders come at any moment of a fleet that learns. Each changes the scores, so the replay shows where it took effect.
const { orderFormat } = require('../../../dist/serde/records/orders')
const { Random } = require('../random')

const ORDERS = [
  ['sensitivity', 'low'],
  ['sensitivity', 'high'],
  ['ignore', '*0'],
  ['watch', '*'],
]

/** Gives orders until `produced` settles. */
async function giveOrders(produced, world, { settings }) {
  if (!settings.fleet.learn) return produced
  const random = new Random(settings.graceMs + settings.fleet.shards + world.input.length)
  let isOver = false
  void produced.then(() => (isOver = true))
  while (!isOver) {
    await world.timeline.sleep(random.pick([50, 300, 1500]))
    const [action, argument] = random.pick(ORDERS)
    const value = orderFormat.encodeToKeep({ action, key: '*', argument, givenMs: 0, untilMs: null })
    world.broker.topics.get('tsqr.job.1.orders')[0].append({ key: null, value })
    world.tally('order')
  }
}

module.exports = { giveOrders }
