import type { Services } from '../../drivers/services'
import { listRuns, noSuchJob, runsTopic } from '../../runs/catalogue'
import { refuseIfLive } from '../../runs/live-run'
import { type Command, connected, jobOf } from '../command'
import { count } from '../format'

export const reset: Command = {
  summary: "remove a job's runs and topics; a dry run without --yes",
  ownFlags: { '--yes': 'really remove them' },
  examples: ['--job telemetry', '--job telemetry --yes'],
  async run(context) {
    const job = jobOf(context.options)
    const lines = await connected(context, (services) => resetJob(services, job, !context.own.yes))
    await context.terminal.print(lines.join('\n'))
  },
}

/** Gives the lines of its report. It refuses a job that is live. */
export async function resetJob(services: Services, job: string, isDryRun = false): Promise<string[]> {
  const { log } = services
  const runs = await listRuns(log, job)
  if (runs.length === 0) throw await noSuchJob(log, job)
  await Promise.all(runs.map((run) => refuseIfLive(run, log, 'Stop it before a reset.')))
  const inputs = new Set(runs.filter(({ manifest }) => manifest.origin === 'topic').map((run) => run.topic('rows')))
  const topics = runs.flatMap((run) => run.topicSpecs(1).map(({ name }) => name)).filter((name) => !inputs.has(name))
  const groups = runs.flatMap((run) => run.stages.map(({ name }) => run.group(name)))
  const listing = [...topics, runsTopic(job)].map((topic) => `  ${topic}`)
  const what = `${count(runs.length, 'run')} of ${job}: ${count(listing.length, 'topic')}, ${count(groups.length, 'group')} and their Redis keys`
  const kept = Array.from(inputs, (topic) => `The input topic ${topic} stays as it is.`)
  if (isDryRun)
    return [`This would remove ${what}.`, ...listing, ...kept, 'Nothing has been removed. Add --yes to do it.']

  for (const run of runs) {
    const cache = await services.openCache(run.cachePrefix)
    await cache?.clear()
    await cache?.close()
  }
  await log.deleteGroups(groups)
  await log.deleteTopics(topics)
  // The list of runs goes last, so that a reset which is cut short can be run again.
  await log.deleteTopics([runsTopic(job)])
  return [`Removed ${what}.`, ...kept]
}
