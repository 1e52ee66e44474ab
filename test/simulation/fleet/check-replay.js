// A replay takes the same input and decisions with other processes, other batches and no restarts.
const assert = require('node:assert/strict')
const { lateQFormat, latePartsFormat } = require('../../../dist/serde/records/late')
const { latePartsOf } = require('../check')
const { incidentsOf, scoresOf } = require('./check-detection')
const { groupBy, latePiecesOf } = require('./output')

const bytesIn = (channel) => (world, run) =>
  world
    .history(run, channel)
    .flat()
    .map(({ value }) => value)

/** Late parts share records as they happen to be batched, so each is compared by itself. */
const FACTORS = {
  results: bytesIn('results'),
  q: bytesIn('q'),
  'late parts': (world, run) => latePartsOf(world, run).map((part) => latePartsFormat.encode({ parts: [part] })),
  'late rows of Q': (world, run) => latePiecesOf(world, run).map((piece) => lateQFormat.encode({ pieces: [piece] })),
}

/** Shards write side by side, so only each device's records have an order. Another CPU may round the factors otherwise. */
function checkFleetReplay(world, run, replay, { mixedCpus }) {
  for (const [what, read] of Object.entries({ 'dead letters': bytesIn('dead-letters'), ...(!mixedCpus && FACTORS) })) {
    const [first, second] = [run, replay].map((one) =>
      read(world, one)
        .map((bytes) => bytes.toString('hex'))
        .sort(),
    )
    assert(first.join() === second.join(), `The replay's ${what} differ from the run's.`)
  }
  if (!run.settings.fleet.learn) return
  for (const [what, read] of Object.entries({ scores: scoresOf, incidents: incidentsOf })) {
    const [first, second] = [run, replay].map((one) => groupBy(read(world, one), ({ key }) => key))
    assert.deepEqual(first, second, `The ${what} differ from an unbroken run's.`)
  }
  world.tally('scores and incidents as in an unbroken run')
}

module.exports = { checkFleetReplay }
