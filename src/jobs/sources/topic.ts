import { differences } from '../../config/differences'
import type { Options } from '../../config/options'
import { checkResultOptions, checkOutput, checkStreams, resolveAgain } from '../../config/resolve'
import { loadKernels } from '../../kernels/variants'
import { listRuns, manifestOf, pickRun, runsTopicSpec } from '../../runs/catalogue'
import { refuseIfLive } from '../../runs/live-run'
import { migrateRun } from '../../runs/migration/steps/migrate'
import { type Manifest, Run, shapeOf } from '../../runs/run'
import { formatDuration } from '../../support/duration'
import { UsageError, refuse } from '../../support/errors'
import type { Connected, JobSpec, Outline } from './job-spec'
import { NO_OVERLAP, baselineOf, draftOf, registerSchemas, resultOptionsOf, startRun } from './job-spec'
import { extentsOf } from './sample'
import { checkRegistry, surveyTopic } from './topic-survey'

/** The run that this command would go on with, if there is one. */
export function runToResume(runs: readonly Run[], job: string, options: Options): Run | null {
  if (options.run === undefined) return runs.findLast(({ manifest }) => manifest.resumable) ?? null
  const run = pickRun(runs, job, options.run)
  refuse(
    !run.manifest.resumable,
    `--run: run ${options.run} of ${job} had an end, so it cannot go on. Use tsqr replay or tsqr export.`,
  )
  return run
}

export async function topicJob(topic: string, earlier: Run | null, context: Connected): Promise<JobSpec> {
  const { options, log } = context
  const startsAnew = options.once && options.window === undefined && options.run === undefined && !options.keepOpen
  const resumed = earlier !== null && !startsAnew
  let run = resumed ? earlier : await startRun(await outlineRun(topic, earlier?.manifest, context), context)
  // A run that another process began at the same moment is held to the same check.
  if (run.manifest.resumable) await refuseChanges(run.manifest, topic, options)
  if (!options.once) checkStreams(run.settings.algo, 'Add --once, or begin another job with --job.')
  checkRegistry(run.manifest, context)

  checkOutput(options, run.manifest.choices)
  if (options.once && resumed) await refuseIfLive(run, log, 'Stop it before --once, or use tsqr replay.')
  const { settings } = run
  run = await migrateRun(run, { ...context, ...loadKernels(options.kernel) }, () => registerSchemas(settings, context))
  const extents = await extentsOf(log, topic)
  const topics = run.topicSpecs(extents.length)
  if (resumed || extents.length > run.manifest.startOffsets.length) await log.ensureTopics(topics)
  if (resumed) await log.checkTopics([runsTopicSpec(run.manifest.job), ...topics], 'warn')
  const stops = options.once ? extents.map(({ stableEnd }) => stableEnd) : null
  return { run, resumed, stops }
}

/** The run that --job or --run names, or else the one that these options would resume or begin. It stores nothing. */
export async function runOnTopic(topic: string, context: Connected): Promise<Run> {
  const { options, log } = context
  const job = options.job ?? topic
  const runs = await listRuns(log, job)
  if (options.run !== undefined || (options.job !== undefined && runs.length > 0))
    return pickRun(runs, job, options.run)
  const earlier = runToResume(runs, job, options)
  if (earlier) return earlier
  // As with --once, an empty topic is an error and is not waited for.
  const bounded = { ...options, once: true, keepOpen: (options.window ?? options.learn) !== undefined }
  const outline = await outlineRun(topic, undefined, { ...context, options: bounded })
  return new Run(manifestOf(draftOf(outline, options, {}), runs.length + 1, null))
}

/** `earlier` is a run that could have been resumed. If only its job is named, the new run reads the topic as it does. */
async function outlineRun(topic: string, earlier: Manifest | undefined, context: Connected): Promise<Outline> {
  const { options, log, logger } = context
  const job = options.job ?? topic
  const [live, isOneWindow] = [!options.once, options.window === undefined && options.learn === undefined]
  refuse(
    live && isOneWindow,
    '--topic needs --window LENGTH to run until stopped, or --once to factor what is there now.',
  )
  if (live) checkStreams(options.algo, 'Add --once, or use --algo direct.')
  refuse(job.length > 200, "The topic's name is too long for a job's. Give one with --job.")
  refuse(options.keepOpen && isOneWindow, '--keep-open needs --window.')
  if (earlier) {
    const { windowMs } = earlier.settings
    const flag = windowMs === null ? '--keep-open' : `--window ${formatDuration(windowMs)}`
    logger.warn(`Without --window, --once starts a new run of one window. To resume run ${earlier.run}, add ${flag}.`)
  }
  const model = options.topic === undefined ? earlier : undefined
  const resumable = live || options.window !== undefined || options.keepOpen === true
  // With --learn alone the one window never closes, so its Q could only pile up.
  const endless = resumable && options.window === undefined
  refuse(
    endless && (options.verify || options.qPerRow || options.rOnly === false),
    'Q needs --window LENGTH, or --once.',
  )
  const inherited = { ...model?.choices, window: undefined, ...NO_OVERLAP }
  const given = await resultOptionsOf(endless ? { ...options, rOnly: true } : options, inherited)
  // The wait for a first row may be long, so what needs no row is checked before it.
  checkResultOptions(given)
  const baseline = await baselineOf(options, given, model)
  const extents = await extentsOf(log, topic)
  let startOffsets = extents.map(({ start, stableEnd }, partition) => {
    if (given.from !== 'latest') return start
    return model ? Math.max(start, model.startOffsets.at(partition) ?? 0) : stableEnd
  })
  // A run that starts at the end learns from the records before it.
  const offsets = given.from === 'latest' && !model ? extents.map(() => Infinity) : startOffsets
  const reading = { topic, offsets, given, baseline, recognises: !model, waits: live }
  const { choices, notes, shape, settings } = await surveyTopic(reading, context)
  for (const note of notes) logger.info(note)
  const { fromMs, layout } = settings
  // The broker's index of times can find a row only if its time is its record's timestamp.
  if (fromMs !== null && layout.time === null && layout.format !== 'own' && !layout.schema?.includes('"tsqr"'))
    startOffsets = await Promise.all(extents.map((_, partition) => log.offsetAtTime({ topic, partition }, fromMs)))
  return { job, input: topic, startOffsets, resumable, shape, choices, settings }
}

/** What is not given is taken from the run. */
async function refuseChanges(manifest: Manifest, topic: string, options: Options): Promise<void> {
  const { job, input, settings } = manifest
  refuse(
    input !== topic,
    `The job ${job} reads the topic ${input}, not ${topic}. Give this one a name of its own with --job.`,
  )
  const choices = await resultOptionsOf(options, manifest.choices)
  const wanted = resolveAgain(settings, choices, shapeOf(manifest), await baselineOf(options, choices, manifest))
  // Where a default has changed since the run began, the run keeps its own.
  const unasked = differences(settings, resolveAgain(settings, manifest.choices, shapeOf(manifest), settings.baseline))
  const changes = differences(settings, wanted).filter((change) => !unasked.includes(change))
  if (changes.length === 0) return
  const head = `The job ${job} cannot go on with settings that would change its results:`
  const remedy = `Leave them out to resume, try them with tsqr replay --job ${job}, or begin another job with --job.`
  throw new UsageError(`${[head, ...changes].join('\n  ')}\n${remedy}`, { code: 'TSQR_SETTINGS_CHANGED' })
}
