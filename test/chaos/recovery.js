// How long output stops when the process that is doing a role's work gets SIGKILL, and nothing else goes wrong.
const { printTable } = require('./harness')
const { ROLES } = require('./job')

const TARGET_S = 15
/** A group takes 7 s to miss a member, so a standby's shorter gap means that the victim had no work. A restart does not wait. */
const LEAST_CREDIBLE_S = 5

async function measureRecovery(job) {
  const times = []
  for (const role of ROLES) {
    const [first, standby, ...others] = job.workers.filter((worker) => worker.role === role)
    await Promise.all([standby, ...others].map((worker) => worker.stop()))
    const restarted = await outage(job, first, () => first.start())
    // Tasks stay where they are if they can, so the elder of the two keeps the single reducer.
    standby.start()
    const replaced = await outage(job, first, () => {})
    job.harness.progress(
      `Recovery of ${role}: ${restarted.toFixed(1)} s restarted, ${replaced.toFixed(1)} s by a standby.`,
    )
    times.push([role, replaced, restarted])
  }
  return times
}

/** Seconds until a window that was still open at the kill has its result, and Q on every partition. */
async function outage(job, victim, afterKill) {
  await job.settle()
  const killedMs = Date.now()
  await victim.kill()
  afterKill()
  await job.outputPasses(killedMs - job.run.settings.graceMs)
  return (Date.now() - killedMs) / 1000
}

function judgeRecovery(harness, times) {
  printTable([
    [`SIGKILL to output (target ${TARGET_S} s)`, 'with a standby', 'alone, restarted'],
    ...times.map(([role, ...seconds]) => [role, ...seconds.map((s) => `${s.toFixed(1)} s`)]),
  ])
  for (const [role, replaced, restarted] of times) {
    harness.demand(
      Math.max(replaced, restarted) <= TARGET_S,
      `Output took over ${TARGET_S} s to resume after ${role} was killed.`,
    )
    harness.demand(replaced >= LEAST_CREDIBLE_S, `The ${role} process that was killed had no work.`)
  }
}

module.exports = { judgeRecovery, measureRecovery }
