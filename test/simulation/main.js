// Usage: npm run simulate -- [--seeds COUNT] [--from SEED] [--seed SEED] [--kind matrix|senders|fleet]
//   [--defect no-fencing|delivers-aborted|loses-a-record] [--stop]
// Runs the real workers on a simulated Kafka, Redis and clock, through faults that each seed determines.
// It ends at the tenth failure, or with --stop at the first.
const { parseArgs } = require('node:util')

require('../helpers/v8-flags')

// The oracle is shared with the TypeScript tests.
require('../../scripts/launcher/typescript').registerTypeScript()
const { guardReleasedMemory } = require('../../dist/kernels/buffer-pool')
const { DEFECTS } = require('./broker')
const { KINDS, kindOf } = require('./kinds')
const { Simulation } = require('./simulation')

// Blocks and records are pooled, while a summary's three means are not, just as at full size.
guardReleasedMemory(32)

function readOptions() {
  const text = { type: 'string' }
  const options = { seeds: text, from: text, seed: text, kind: text, defect: text, stop: { type: 'boolean' } }
  const { values } = parseArgs({ options })
  const { seed, from = '1', seeds = '500', kind, defect = null } = values
  const [first, count] = seed === undefined ? [Number(from), Number(seeds)] : [Number(seed), 1]
  if (!Number.isInteger(first) || !Number.isInteger(count) || count < 1) {
    throw new Error('--seed, --seeds and --from take whole numbers, and --seeds at least 1.')
  }
  if (defect !== null && !DEFECTS.includes(defect)) throw new Error(`--defect takes ${DEFECTS.join(' or ')}.`)
  if (kind !== undefined && !(kind in KINDS)) throw new Error(`--kind takes ${Object.keys(KINDS).join(' or ')}.`)
  return { first, count, kind, defect, mostFailures: values.stop ? 1 : 10 }
}

async function main() {
  const { first, count, kind, defect, mostFailures } = readOptions()
  // Every aborted signal takes a stack trace, which only the run of a single seed shows.
  if (count > 1) Error.stackTraceLimit = 0
  const seen = new Map()
  const tally = (what) => seen.set(what, (seen.get(what) ?? 0) + 1)
  let simulation
  process.on('unhandledRejection', (error) => simulation.world.timeline.fail(error))

  let [passed, failed] = [0, 0]
  for (let seed = first; seed < first + count && failed < mostFailures; seed++) {
    simulation = new Simulation(seed, { kind, defect, tally })
    if (count === 1) console.log(JSON.stringify(simulation.scenario))
    try {
      await simulation.play()
      passed++
      tally(`passing seed of the kind ${kind ?? kindOf(seed)}`)
    } catch (error) {
      failed++
      console.log(`Seed ${seed} failed. ${count === 1 ? error.stack : error.message}`)
      const flags = `${kind ? ` --kind ${kind}` : ''}${defect ? ` --defect ${defect}` : ''}`
      console.log(`  To run it again: npm run simulate -- --seed ${seed}${flags}`)
    }
    await new Promise(setImmediate)
  }
  for (const [what, times] of [...seen].sort()) console.log(`${String(times).padStart(8)}  ${what}`)
  console.log(`${passed} seeds passed, ${failed} failed.`)
  process.exitCode = failed === 0 ? 0 : 1
}

Promise.resolve()
  .then(main)
  .catch((error) => {
    console.error(error.message)
    process.exitCode = 2
  })
