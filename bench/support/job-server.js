// Runs bounded jobs on request, as `tsqr run` does, and watches them through the driver's interfaces.
const { parseOptions } = require('../../dist/config/options')
const { executeJob } = require('../../dist/jobs/run-job')
const { FencedError } = require('../../dist/log/log')
const { silentLogger } = require('../../dist/support/logger')
const { seededRandom } = require('./matrix')
const { serve } = require('./processes')

const bytesOf = (records) => records.reduce((sum, { value }) => sum + value.length, 0)

/** Every record that the job fetches or commits, whatever its topic. */
function countBytes({ services: { log }, observers }, figures) {
  const { fetch } = log
  Object.assign(figures, { readBytes: 0, writtenBytes: 0 })
  observers.push({ onCheckpoint: (_task, _checkpoint, records) => (figures.writtenBytes += bytesOf(records)) })
  log.fetch = async (...request) => {
    const fetched = await fetch(...request)
    figures.readBytes += bytesOf(fetched.records)
    return fetched
  }
}

/**
 * Each attempt at a block, in step 1 and in step 3, kills its task with this probability, once the block is computed
 * and before it is written. The task loses all that it has not committed, fences again and reads its checkpoint.
 */
function injectCrashes({ services: { log }, spec: { run }, observers }, { probability, seed }, figures) {
  const { fence } = log
  const random = seededRandom(seed)
  const tall = [run.topic('q-blocks'), run.topic('q')]
  const blockBytes = 8 * run.settings.blockRows * run.settings.layout.columns.length
  figures.restarts = 0
  observers.push({ onRestart: () => figures.restarts++ })
  log.fence = async (transactionalId) => {
    const writer = await fence(transactionalId)
    // A large block takes several records, so blocks are counted by their bytes.
    const blocksIn = (records) => Math.round(bytesOf(records.filter(({ topic }) => tall.includes(topic))) / blockBytes)
    const dies = (records) => random() >= (1 - probability) ** blocksIn(records)
    return {
      commit: (records) =>
        dies(records) ? Promise.reject(new FencedError('An injected crash.')) : writer.commit(records),
      close: () => writer.close(),
    }
  }
}

/** `seconds` runs from before connecting to the last commit of output: the result, or Q. The steps divide it. */
async function runJob({ options, meter, crashes }) {
  const figures = {}
  const lastOutput = {}
  let result
  const startMs = performance.now()
  await executeJob('run', parseOptions(options), {
    logger: silentLogger,
    signal: new AbortController().signal,
    onWindow: (window) => void (result = window),
    around(session, work) {
      if (meter) countBytes(session, figures)
      if (crashes) injectCrashes(session, crashes, figures)
      session.observers.push({
        onCheckpoint({ stage }, _checkpoint, records) {
          const hasOutput = records.some(({ topic }) => !topic.includes('.checkpoints-'))
          if (!hasOutput) return
          lastOutput[stage] = (performance.now() - startMs) / 1000
          figures.firstCommit ??= lastOutput[stage]
        },
      })
      return work()
    },
  })
  const { local, reduce } = lastOutput
  const seconds = Math.max(...Object.values(lastOutput))
  const steps = reduce === undefined ? {} : { step1: local, step2: reduce - local, step3: seconds - reduce }
  return { result, figures: { seconds, ...steps, ...figures } }
}

void serve(runJob)
