// What an admin must create for a job whose user may not create topics.
import type { Services } from '../../drivers/services'
import type { Log } from '../../log/log'
import { requiredSettings, type TopicSettings } from '../../log/topic-settings'
import { listRuns, manifestOf, pickRun, runsTopicSpec } from '../../runs/catalogue'
import { Run } from '../../runs/run'
import { type InputContext, draftOf } from '../sources/job-spec'
import { outlineRun, runToResume } from '../sources/topic'

export interface NeededTopic {
  readonly name: string
  readonly partitions: number
  readonly settings: TopicSettings
}

export async function topicsOf(log: Log, run: Run): Promise<NeededTopic[]> {
  const { job, input, startOffsets } = run.manifest
  const partitions = (input === null ? null : await log.partitionCount(input)) ?? startOffsets.length
  return [runsTopicSpec(job), ...run.topicSpecs(partitions)].map((spec) => ({
    name: spec.name,
    partitions: spec.partitions,
    settings: requiredSettings(spec),
  }))
}

/** The run that --job or --run names, or else the one that these options would resume or begin. It stores nothing. */
export async function runOnTopic(topic: string, context: InputContext, services: Services): Promise<Run> {
  const { options } = context
  const job = options.job ?? topic
  const runs = await listRuns(services.log, job)
  if (options.run !== undefined || (options.job !== undefined && runs.length > 0))
    return pickRun(runs, job, options.run)
  const earlier = runToResume(runs, job, options)
  if (earlier) return earlier
  // As with --once, an empty topic is an error and is not waited for.
  const bounded = { ...options, once: true, keepOpen: (options.window ?? options.learn) !== undefined }
  const outline = await outlineRun(topic, undefined, { ...context, options: bounded }, services)
  return new Run(manifestOf(draftOf(outline, options, {}), runs.length + 1, null))
}
